// Going from one item's page to the next in the list from which it was opened.

import { onKeys } from "./dom.js";

let opened = { links: [], from: "#/" };

export function leadsOn(body) {
  body.addEventListener("click", () => {
    const links = [...body.querySelectorAll("td.wide a")].map((link) => link.getAttribute("href"));
    opened = { links, from: location.hash || "#/" };
  });
}

export const addressedItem = () => location.hash.match(/^#\/(alerts|incidents)\/[^?]+/)?.[0];

// By the address and not by what is drawn, so that it works while a page is still opening.
export function moveOn() {
  const link = addressedItem();
  if (!link) return;
  const index = opened.links.indexOf(link);
  location.hash =
    index < 0 ? link.replace(/\/[^/]*$/, "") : (opened.links[index + 1] ?? opened.from);
}

export const setUpSkipping = () => onKeys(undefined, { j: moveOn });

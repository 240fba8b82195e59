// The contagion graph.

import { card, el, empty, refresh, table } from "./dom.js";
import { contagion } from "./figures.js";
import { duration, fullTime, pValue, symbolLink } from "./format.js";
import { keepFresh } from "./freshness.js";
import { chart } from "./plot.js";

export async function graphView(source, { signal }) {
  const [links, fits] = [el(""), el("")];
  const unfitted = "No graph yet. A fit needs two symbols that have each moved often enough.";
  const picture = chart(
    "Which symbols lead which; the table has the same links",
    520,
    signal,
    unfitted,
  );
  const name = (symbol) => el("td.name", el("a", { href: symbolLink(symbol) }, symbol));
  const row = (edge) =>
    el(
      "tr",
      name(edge.source),
      name(edge.target),
      [edge.weight.toFixed(2), duration(edge.lag_s), pValue(edge.p_value)].map((each) =>
        el("td.number", each),
      ),
    );
  let shown;

  async function show() {
    const graph = await source.graph();
    if (shown === (shown = JSON.stringify(graph))) return;
    picture.show(graph.nodes.length ? () => contagion(graph) : null);
    const headings = ["Leader", "Follower", "#Weight", "#Delay", "#p"];
    refresh(
      links,
      graph.edges.length
        ? table(headings, graph.edges.map(row))
        : empty(graph.nodes.length ? "No symbol leads another." : "Nothing has been fitted."),
    );
    refresh(
      fits,
      graph.groups.map((group) =>
        el("p.faint", `Group “${group.name}” was fitted up to ${fullTime(group.ts)}.`),
      ),
    );
  }

  await show();
  const outOfDate = source.isLive && keepFresh(5_000, signal, show);
  const meaning = el(
    "p.faint",
    { style: "margin-top: 10px" },
    "The weight is the follower's extra moves for each of the leader's. It shows timing, not intent.",
  );
  return el(
    ".split",
    el("section.card", el("h1", "Contagion"), outOfDate, picture),
    card("Links", links, meaning, fits),
  );
}

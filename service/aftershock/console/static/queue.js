// The live queue, of incidents or of alerts.

import { notify, onlyReads } from "./actions.js";
import { button, el, keyHelp, liveBadge, onKeys, refresh, throttled } from "./dom.js";
import { filterForm, linkOf, queryFrom, sorting } from "./filters.js";
import { counted, keepInLink } from "./format.js";
import { itemList } from "./list.js";
import { leadsOn } from "./navigation.js";
import { ALERTS } from "./rows.js";
import { rowSelection } from "./selection.js";
import { watchlist } from "./watchlist.js";

const PAGE = 100;
const RELOAD_EVERY_MS = 500;
const MOVING = { j: "down", k: "up", Enter: "opens", "/": "searches" };
const REVIEWING = { x: "selects", d: "dismisses", a: "acknowledges", e: "escalates", u: "undoes" };

// Where the analyst was in each queue, so that working an item does not cost them their place.
const places = new Map();

export const queueLink = (collection) =>
  places.has(collection) ? `#/${collection}?${places.get(collection).query}` : null;

export const queueView =
  (type) =>
  async (source, { query: chosen, signal }) => {
    const form = filterForm(source, type, chosen);
    const [state, links, total] = [liveBadge(), el(".row"), el("strong")];
    const { min_severity: severity, sort } = form.elements;
    const selection =
      source.mayReview &&
      rowSelection(
        source,
        type,
        () => list,
        () => queryFrom(form, type),
      );
    const list = itemList(source, type, {
      size: PAGE,
      page: Math.max(parseInt(chosen.get("page")) || 1, 1),
      queryOf: () => ({ ...queryFrom(form, type), ...sorting(type, sort.value) }),
      whyNone,
      selection: selection || undefined,
      onLoad,
    });
    const showInfo = () => {
      severity.value = "info";
      severity.focus();
      form.dispatchEvent(new Event("input"));
    };
    const leftOut = el(
      ".row.faint",
      "Findings that are real but ordinary are left out.",
      button("Show info alerts", showInfo),
    );

    function whyNone() {
      if ([...linkOf(form).keys()].some((name) => name !== "sort"))
        return `No ${type.noun} matches these filters.`;
      return source.isLive
        ? `No ${type.collection} to review. New ones appear here as they are raised.`
        : "No alert reached warning.";
    }

    function keepPlace() {
      const link = linkOf(form);
      if (list.page > 1) link.set("page", list.page);
      if (places.get(type.collection)?.query !== String(link))
        places.set(type.collection, { query: String(link), row: -1 });
      if (!signal.aborted) keepInLink(link);
    }

    function onLoad() {
      keepPlace();
      leftOut.hidden = type !== ALERTS || severity.value !== "";
      if (selection) selection.draw();
      else refresh(total, counted(list.total, type.noun));
      if (!source.isLive) return;
      const download = (format, label) => {
        const href = source.exportUrl(type.collection, { ...queryFrom(form, type), format });
        return el("a", { href, download: true }, label);
      };
      refresh(links, download("csv", "Export CSV"), download("jsonl", "JSON Lines"));
    }

    form.addEventListener("input", () => {
      if (selection) selection.clear();
      list.show(1);
      keepPlace();
    });
    form.addEventListener("keydown", (event) => {
      if (!["Enter", "Escape"].includes(event.key) || event.target.matches("button")) return;
      event.preventDefault();
      (linksIn(list)[0] ?? list.closest("main")).focus();
    });
    list.body.addEventListener("focusin", ({ target }) => {
      const row = target.closest("tr");
      Object.assign(places.get(type.collection), { row: row.sectionRowIndex, id: row.dataset.key });
    });
    leadsOn(list.body);
    useKeys(type, list, form, selection, signal);
    const [symbols] = await Promise.all([
      type === ALERTS && watchlist(source, signal),
      list.load(),
    ]);
    if (source.isLive) {
      const reloadSoon = throttled(RELOAD_EVERY_MS, signal, list.load);
      const onItem = (item) => {
        if (selection && item.merged_into) selection.forget(item.id);
        if (item.severity !== "info" || severity.value === "info") reloadSoon();
      };
      if (selection) list.body.addEventListener("click", selection.onClick);
      addEventListener("reviewed", () => list.show(list.page), { signal });
      source.follow(type.collection, signal, { reload: list.load, onItem, onState: state.show });
    }
    const { row, id } = places.get(type.collection);
    const index = list.items.findIndex((item) => item.id === id);
    linksIn(list)[index < 0 ? Math.min(row, list.items.length - 1) : index]?.setAttribute(
      "data-resume",
      "",
    );
    const queue = el(
      "section.card",
      el(".row", el("h1", `${type.title} `, state), total, links),
      form,
      leftOut,
      selection ? selection.bar : source.isLive && onlyReads(),
      keyHelp({ ...MOVING, ...(selection && REVIEWING) }),
      list,
    );
    return symbols ? el(".split", queue, symbols) : queue;
  };

const linksIn = (list) => [...list.body.querySelectorAll("td.wide a")];

function useKeys(type, list, form, selection, signal) {
  const focused = () =>
    [...list.body.rows].findIndex((row) => row.contains(document.activeElement));
  // If the row in hand has left the list, go on from where it was.
  const move = (step) => () => {
    const wanted = focused() < 0 ? places.get(type.collection).row : focused() + step;
    linksIn(list)[Math.max(Math.min(wanted, list.items.length - 1), 0)]?.focus();
  };
  const leaving = new Set(); // dismissed, and perhaps still listed
  const review = (action) => async () => {
    if (!selection.isEmpty()) return selection.act(action);
    const [row, item] = [focused(), list.items[focused()]];
    if (!item || leaving.has(item.id)) return notify("Choose a row first, with j or k.");
    if (action === "dismiss") leaving.add(item.id);
    // Move on at once, so that the next key need not wait for the service.
    const free = (each) => !leaving.has(each.id);
    const below = list.items.findIndex((each, index) => index > row && free(each));
    linksIn(list)[
      below < 0 && action === "dismiss" ? list.items.findLastIndex(free) : below
    ]?.focus();
    await selection.act(action, {}, item);
    await list.show(list.page);
    leaving.delete(item.id);
  };
  // After a button that is gone or disabled, the keys go on from the last row in hand.
  addEventListener("refocus", move(0), { signal });
  onKeys(signal, {
    j: move(1),
    k: move(-1),
    "/": () => form.elements.search.focus(),
    ...(selection && {
      x: () => list.body.rows[focused()]?.querySelector("input").click(),
      d: review("dismiss"),
      a: review("acknowledge"),
      e: review("escalate"),
    }),
  });
}

// The live alert queue.

import { badge, el, empty, field, fill, refresh, select, table, updateRows } from "./dom.js";
import { alertLink, queryOf, score, shortTime, symbolLink } from "./format.js";
import { kindOptions, titleOf } from "./kinds.js";
import { watchlist } from "./watchlist.js";

const PAGE = 100;
const SEVERITIES = ["info", "warning", "critical"];
const STATUSES = ["open", "acknowledged", "escalated", "dismissed"];

// Where the analyst was, so that working an alert does not cost them their place.
export const place = { query: "", room: PAGE, row: -1, id: null };

// The service's filters, for alerts that arrive by themselves.
export function matches(alert, { symbol, kind, min_severity, status, assignee, muted }) {
  const among = (value, wanted) => !wanted?.length || [wanted].flat().includes(value);
  return (
    among(alert.symbol, symbol) &&
    among(alert.kind, kind) &&
    among(alert.status, status) &&
    among(alert.assignee, assignee) &&
    (muted == null || alert.muted === muted) &&
    SEVERITIES.indexOf(alert.severity) >= SEVERITIES.indexOf(min_severity)
  );
}

// An alert that a revision lifted from `info` is new to the queue at that moment.
export const raisedAt = (alert) => alert.warned_ts ?? alert.detected_ts;

export const reviewState = (alert) => [
  badge(alert.status, alert.status),
  alert.muted && badge("muted"),
  alert.assignee && el(".faint", alert.assignee),
];

function cells(alert, isLive) {
  return [
    el("td", shortTime(raisedAt(alert)), { title: `It happened at ${alert.ts}` }),
    el("td", badge(titleOf(alert.kind), alert.severity), { title: alert.severity }),
    el(
      "td.name",
      alert.symbol === "*"
        ? "all"
        : el("a", { href: symbolLink(alert.symbol, alert.evidence.day ?? alert.ts) }, alert.symbol),
    ),
    el("td.wide", el("a.alert", { href: alertLink(alert.id) }, alert.summary)),
    el("td.number", score(alert.score)),
    el(`td.${alert.severity}`, alert.severity),
    isLive && el("td.name", reviewState(alert)),
  ];
}

export const updateAlerts = (source, body, alerts) =>
  updateRows(
    body,
    alerts,
    (alert) => alert.id,
    (alert) => cells(alert, source.isLive),
  );

export function alertTable(source, alerts, body = el("tbody")) {
  updateAlerts(source, body, alerts);
  const headings = ["Raised (UTC)", "Kind", "Symbol", "What happened", "#Score", "Severity"];
  return el(".alerts", table(source.isLive ? [...headings, "Review"] : headings, body));
}

function filters(source, chosen) {
  const text = (name, placeholder) =>
    el("input", { name, placeholder, size: 10, value: chosen.get(name) });
  const statuses = [["", "Not dismissed"], ...STATUSES.map((each) => [each, each]), ["any", "Any"]];
  return el(
    "form.row",
    { role: "search", onsubmit: (event) => event.preventDefault() },
    field("Symbols", text("symbol", "Any")),
    field("Kind", select("kind", kindOptions("Any"), chosen.get("kind"))),
    field(
      "Severity",
      select(
        "min_severity",
        [
          ["", "Warning or more"],
          ["critical", "Critical"],
          ["info", "Any"],
        ],
        chosen.get("min_severity"),
      ),
    ),
    source.isLive && [
      field("Status", select("status", statuses, chosen.get("status"))),
      field("Owner", text("assignee", "Anyone")),
      el(
        "label.inline",
        el("input", { type: "checkbox", name: "muted", checked: chosen.has("muted") }),
        "Muted too",
      ),
    ],
  );
}

function queryFrom(form) {
  const { symbol, status, muted, assignee, ...rest } = Object.fromEntries(new FormData(form));
  return {
    ...rest,
    min_severity: rest.min_severity || "warning",
    symbol: [...new Set([symbol, ...symbol.split(",")])].map((each) => each.trim()).filter(Boolean),
    status: status === "any" ? [] : status || STATUSES.slice(0, 3),
    assignee: assignee?.trim(),
    muted: muted ? null : false,
  };
}

export async function queueView(source, { query: chosen, signal }) {
  const [form, body, state, links] = [
    filters(source, chosen),
    el("tbody"),
    el("span", { role: "status" }),
    el(".row"),
  ];
  const [list, nothing] = [alertTable(source, [], body), empty()];
  const older = el(
    "button",
    {
      type: "button",
      hidden: true,
      onclick: () => ((place.room += PAGE), reload().catch(() => {})),
    },
    "Show older",
  );
  const severity = form.elements.min_severity;
  const showInfo = () => {
    severity.value = "info";
    severity.focus();
    form.dispatchEvent(new Event("input"));
  };
  const leftOut = el(
    ".row.faint",
    "Findings that are real but ordinary are left out.",
    el("button", { type: "button", onclick: showInfo }, "Show info alerts"),
  );
  if (String(chosen) !== place.query)
    Object.assign(place, { query: String(chosen), room: PAGE, row: -1 });
  let alerts = new Map();
  let arrivals = []; // during a reload, and null otherwise
  let [loads, hasOlder, isDrawDue] = [0, false, false];

  function draw() {
    isDrawDue = false;
    const all = [...alerts.values()].filter((alert) => matches(alert, queryFrom(form)));
    const shown = all.sort((a, b) => b.seq - a.seq).slice(0, place.room);
    hasOlder ||= all.length > place.room;
    alerts = new Map(shown.map((alert) => [alert.id, alert]));
    shown.sort((a, b) => raisedAt(b).localeCompare(raisedAt(a)) || a.id.localeCompare(b.id));
    updateAlerts(source, body, shown);
    [list.hidden, nothing.hidden, older.hidden] = [
      !shown.length,
      shown.length > 0 || hasOlder,
      !hasOlder,
    ];
    leftOut.hidden = severity.value !== "";
    if (hasOlder && shown.length < place.room && !arrivals) reload().catch(() => {});
    const isFiltered = [...new FormData(form).values()].some(Boolean);
    const usual = source.isLive
      ? "No alerts to review. New ones appear here as they are raised."
      : "No alert reached warning.";
    fill(nothing, isFiltered ? "No alert matches these filters." : usual);
  }

  async function reload() {
    const [query, turn] = [queryFrom(form), ++loads];
    arrivals = [];
    const page = await source.alerts({ ...query, limit: Math.min(place.room, 10_000) });
    if (turn !== loads) return;
    alerts = new Map([...page.items, ...arrivals].map((alert) => [alert.id, alert]));
    [hasOlder, arrivals] = [page.next !== null, null];
    const download = (format, label) =>
      el("a", { href: source.exportUrl({ ...query, format }), download: true }, label);
    if (source.isLive)
      refresh(links, download("csv", "Export CSV"), download("jsonl", "JSON Lines"));
    draw();
  }

  function onAlert(alert) {
    arrivals?.push(alert);
    alerts.set(alert.id, alert);
    if (!isDrawDue) ((isDrawDue = true), setTimeout(draw, 50));
  }

  form.addEventListener("input", () => {
    Object.assign(place, {
      query: String(queryOf(Object.fromEntries(new FormData(form)))),
      room: PAGE,
    });
    history.replaceState(null, "", `#/alerts?${place.query}`);
    reload().catch(draw);
  });
  body.addEventListener("click", ({ target }) => {
    const row = target.closest("tr");
    if (row) Object.assign(place, { row: row.sectionRowIndex, id: row.dataset.key });
  });
  addEventListener("keydown", (event) => onKey(event, form, body), { signal });
  const onState = (isUp) =>
    fill(state, isUp ? badge("live", "good") : badge("reconnecting", "critical"));
  const help = el(
    "p.faint",
    { style: "margin: 10px 0 0" },
    "Keys: j and k move, Enter opens, / filters.",
  );
  const queue = el(
    "section.card",
    el(".row", el("h1", "Alerts ", state), links),
    form,
    leftOut,
    list,
    nothing,
    older,
    help,
  );
  const [symbols] = await Promise.all([watchlist(source, signal), reload()]);
  if (source.isLive) source.follow(signal, { reload, onAlert, onState });
  const rows = [...body.rows];
  const resumed =
    rows.find((row) => row.dataset.key === place.id) ?? rows[Math.min(place.row, rows.length - 1)];
  if (place.row >= 0) resumed?.querySelector("a.alert").setAttribute("data-resume", "");
  return el(".split", queue, symbols);
}

function onKey(event, form, body) {
  if (form.contains(event.target) && ["Enter", "Escape"].includes(event.key)) {
    event.preventDefault();
    return (body.querySelector("a.alert") ?? body.closest("main")).focus();
  }
  if (
    event.target.matches("input, select, textarea") ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey
  )
    return;
  const links = [...body.querySelectorAll("a.alert")];
  const row = links.findIndex((link) => link.closest("tr").contains(document.activeElement));
  const target = { j: links[row + 1], k: links[Math.max(row - 1, 0)], "/": form.elements.symbol }[
    event.key
  ];
  if (target) (event.preventDefault(), target.focus());
}

// The live alert queue.

import { badge, el, empty, field, fill, select, table, updateRows } from "./dom.js";
import { alertLink, queryOf, shortTime, symbolLink } from "./format.js";
import { KINDS, kindOptions } from "./kinds.js";
import { watchlist } from "./watchlist.js";

const PAGE = 100;
const SEVERITIES = ["info", "warning", "critical"];
const STATUSES = ["open", "acknowledged", "escalated", "dismissed"];

// The service's filters, for alerts that arrive by themselves.
export function matches(alert, { symbol, kind, min_severity, status, assignee, muted }) {
  const among = (value, wanted) => !wanted?.length || [wanted].flat().includes(value);
  return (
    among(alert.symbol, symbol) && among(alert.kind, kind) && among(alert.status, status) &&
    among(alert.assignee, assignee) && (muted == null || alert.muted === muted) &&
    SEVERITIES.indexOf(alert.severity) >= SEVERITIES.indexOf(min_severity)
  );
}

export const reviewState = (alert) => [
  badge(alert.status, alert.status),
  alert.muted && badge("muted"),
  alert.assignee && el(".faint", alert.assignee),
];

function cells(alert, isLive) {
  return [
    el("td", shortTime(alert.detected_ts), { title: `It happened at ${alert.ts}` }),
    el("td", badge(KINDS[alert.kind].name, alert.severity), { title: alert.severity }),
    el("td.name", alert.symbol === "*" ? "all" : el("a", { href: symbolLink(alert.symbol, alert.ts) }, alert.symbol)),
    el("td.wide", el("a.alert", { href: alertLink(alert.id) }, alert.summary)),
    el(`td.${alert.severity}`, alert.severity),
    isLive && el("td.name", reviewState(alert)),
  ];
}

export const updateAlerts = (source, body, alerts) =>
  updateRows(body, alerts, (alert) => alert.id, (alert) => cells(alert, source.isLive));

export function alertTable(source, alerts, body = el("tbody")) {
  updateAlerts(source, body, alerts);
  return table(["Raised (UTC)", "Kind", "Symbol", "What happened", "Severity", ...(source.isLive ? ["Review"] : [])], body);
}

function filters(source, chosen) {
  const text = (name, placeholder) => el("input", { name, placeholder, size: 10, value: chosen.get(name) });
  const statuses = [["", "Not dismissed"], ...STATUSES.map((each) => [each, each]), ["any", "Any"]];
  return el(
    "form.row",
    { role: "search", onsubmit: (event) => event.preventDefault() },
    field("Symbols", text("symbol", "Any")),
    field("Kind", select("kind", kindOptions("Any"), chosen.get("kind"))),
    field("Severity", select("min_severity", [["", "Any"], ["critical", "Critical"]], chosen.get("min_severity"))),
    source.isLive && [
      field("Status", select("status", statuses, chosen.get("status"))),
      field("Owner", text("assignee", "Anyone")),
      el("label.inline", el("input", { type: "checkbox", name: "muted", checked: chosen.has("muted") }), "Muted too"),
    ],
  );
}

function queryFrom(form) {
  const { symbol, status, muted, assignee, ...rest } = Object.fromEntries(new FormData(form));
  return {
    ...rest,
    symbol: symbol.split(",").map((each) => each.trim()).filter(Boolean),
    status: status === "any" ? [] : status || STATUSES.slice(0, 3),
    assignee: assignee?.trim(),
    muted: muted ? null : false,
  };
}

export async function queueView(source, { query: chosen, signal }) {
  const [form, body, state, links] = [filters(source, chosen), el("tbody"), el("span", { role: "status" }), el(".row")];
  const [list, nothing] = [alertTable(source, [], body), empty()];
  const older = el("button", { type: "button", hidden: true, onclick: () => ((room += PAGE), reload().catch(() => {})) }, "Show older");
  let [alerts, room, hasOlder, loads, arrivals, isDrawDue] = [new Map(), PAGE, false, 0, [], false];

  function draw() {
    isDrawDue = false;
    const all = [...alerts.values()].filter((alert) => matches(alert, queryFrom(form)));
    const shown = all.sort((a, b) => b.seq - a.seq).slice(0, room);
    hasOlder ||= all.length > room;
    alerts = new Map(shown.map((alert) => [alert.id, alert]));
    shown.sort((a, b) => b.detected_ts.localeCompare(a.detected_ts) || a.id.localeCompare(b.id));
    updateAlerts(source, body, shown);
    [list.hidden, nothing.hidden, older.hidden] = [!shown.length, shown.length > 0, !hasOlder];
    const isFiltered = [...new FormData(form).values()].some(Boolean);
    const usual = source.isLive ? "No alerts to review. New ones appear here as they are raised." : "No alerts were raised.";
    fill(nothing, isFiltered ? "No alert matches these filters." : usual);
  }

  async function reload() {
    const [query, turn] = [queryFrom(form), ++loads];
    arrivals = [];
    const page = await source.alerts({ ...query, limit: Math.min(room, 10_000) });
    if (turn !== loads) return;
    alerts = new Map([...page.items, ...arrivals].map((alert) => [alert.id, alert]));
    [hasOlder, arrivals] = [page.next !== null, null];
    const download = (format, label) => el("a", { href: source.exportUrl({ ...query, format }), download: true }, label);
    if (source.isLive) fill(links, download("csv", "Export CSV"), download("jsonl", "JSON Lines"));
    draw();
  }

  function onAlert(alert) {
    arrivals?.push(alert);
    alerts.set(alert.id, alert);
    if (!isDrawDue) (isDrawDue = true), setTimeout(draw, 50);
  }

  form.addEventListener("input", () => {
    history.replaceState(null, "", `#/alerts?${queryOf(Object.fromEntries(new FormData(form)))}`);
    room = PAGE;
    reload().catch(draw);
  });
  addEventListener("keydown", (event) => onKey(event, form, body), { signal });
  const onState = (isUp) => fill(state, isUp ? badge("live", "good") : badge("reconnecting", "critical"));
  source.follow(signal, { reload, onAlert, onState });
  const help = el("p.faint", { style: "margin: 10px 0 0" }, "Keys: j and k move, Enter opens, / filters.");
  const queue = el("section.card", el(".row", el("h1", "Alerts ", state), links), form, list, nothing, older, help);
  return el(".split", queue, await watchlist(source, signal));
}

function onKey(event, form, body) {
  if (event.target.matches("input, select, textarea") || event.ctrlKey || event.metaKey || event.altKey) return;
  const links = [...body.querySelectorAll("a.alert")];
  const row = links.findIndex((link) => link.closest("tr").contains(document.activeElement));
  const target = { j: links[row + 1], k: links[Math.max(row - 1, 0)], "/": form.elements.symbol }[event.key];
  if (target) event.preventDefault(), target.focus();
}

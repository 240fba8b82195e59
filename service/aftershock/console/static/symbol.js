// One symbol's day.

import { card, el, empty, every, facts, refresh } from "./dom.js";
import { timelineOf } from "./figures.js";
import { DAY, instant, price, symbolLink } from "./format.js";
import { plainFacts } from "./kinds.js";
import { chart } from "./plot.js";
import { alertTable, raisedAt, updateAlerts } from "./rows.js";
import { burstsOfDay, varianceSplit } from "./variance.js";
import { symbolState } from "./watchlist.js";

// These are shown elsewhere on the page, or are no numbers to list. Any other field is listed.
const NOT_LISTED = new Set([
  ...["symbol", "status", "ts", "price"],
  ...["cleaned", "intensity", "today", "recent_alert"],
]);

export async function historyOf(source, symbol, span) {
  const [prices, intensity, { items: alerts }] = await Promise.all([
    source.prices(symbol, span),
    source.intensity(symbol, span),
    source.alerts({ symbol, ...span, limit: 2_000 }),
  ]);
  return { prices, intensity, alerts, marks: source.marks(symbol, span) };
}

export async function symbolView(source, { name, query, signal }) {
  const latest = (await source.symbol(name)).ts ?? new Date().toISOString();
  const day = Date.parse(query.get("day"))
    ? instant(query.get("day")).slice(0, 10)
    : latest.slice(0, 10);
  const span = { since: instant(day), until: instant(day, DAY) };
  const picture = chart(`${name} on ${day}: price, jump intensity and alerts`, 460, signal);
  const [state, variance, body] = [el(".row.grow"), el(""), el("tbody")];
  const latestState = el("");
  const [list, noAlerts] = [alertTable(source, [], body), empty("No alerts on this day.")];

  async function show() {
    const dates = { since: day, until: span.until.slice(0, 10) };
    // A day's own verdict comes at its close, which may be the next day's first instant.
    const closing = {
      symbol: name,
      kind: "daily_jump",
      since: span.since,
      until: instant(span.until, DAY),
    };
    const [status, history, [closed], verdicts] = await Promise.all([
      source.symbol(name),
      historyOf(source, name, span),
      source.days(name, dates),
      source.alerts(closing),
    ]);
    history.alerts = [
      ...history.alerts.filter((alert) => alert.kind !== "daily_jump"),
      ...verdicts.items.filter((alert) => alert.evidence.day === day),
    ];
    if (history.prices.length && status.ts < span.until && status.ts > history.prices.at(-1).ts)
      history.prices.push(status);
    refresh(state, el("strong", price(status.price)), symbolState(status, source.isLive));
    const listed = Object.entries(status).filter(([name]) => !NOT_LISTED.has(name));
    refresh(latestState, facts(plainFacts(Object.fromEntries(listed))));
    picture.show(timelineOf(history));
    const figures = closed ?? (status.today?.day === day ? status.today : null);
    refresh(variance, burstsOfDay(history), varianceSplit(figures));
    updateAlerts(
      source,
      body,
      history.alerts.toSorted((a, b) => raisedAt(b).localeCompare(raisedAt(a))),
    );
    [list.hidden, noAlerts.hidden] = [!history.alerts.length, history.alerts.length > 0];
  }

  document.title = `${name} · Aftershock`;
  await show();
  if (source.isLive) every(5_000, signal, show);
  const step = (days, label) =>
    el("a", { href: symbolLink(name, instant(day, days * DAY)) }, label);
  const go = (event) => (event.preventDefault(), (location.hash = symbolLink(name, date.value)));
  const date = el("input", { type: "date", value: day, required: true, "aria-label": "Day (UTC)" });
  const days = el(
    "form.row",
    { onsubmit: go, style: "align-items: center" },
    step(-1, "← Earlier"),
    date,
    el("button", "Go"),
    step(1, "Later →"),
  );
  return [
    el(".row", el("h1", { style: "flex: initial" }, name), state, days),
    el("section.card", picture),
    card("Variance", variance),
    card("Alerts", list, noAlerts),
    card("Latest state", latestState),
  ];
}

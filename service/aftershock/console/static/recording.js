// The console's data, from a report's own file.

import { matches } from "./queue.js";

export function recording(data) {
  const { alerts = [], symbols = [], days = [], prices = {}, intensity = {}, analysis } = data;
  const found = (item, what) => {
    if (!item) throw Object.assign(new Error(`This report has no such ${what}.`), { status: 404 });
    return item;
  };
  const within = (ts, { since = "", until = "9" }) => since <= ts && ts < until;
  const series = (table, name, span) =>
    (Object.hasOwn(table, name) ? table[name] : []).filter(([ts]) => within(ts, span));
  return {
    isLive: false,
    report: data,
    kinds: async () => data.kinds,
    async alerts({ before = Infinity, limit = 100, ...query }) {
      const wanted = (alert) =>
        alert.seq < before && matches(alert, query) && within(alert.ts, query);
      const items = alerts.filter(wanted).reverse();
      return { items: items.slice(0, limit), next: items[limit] ? items[limit - 1].seq : null };
    },
    alert: async (id) =>
      found(
        alerts.find((alert) => alert.id === id),
        "alert",
      ),
    symbols: async () => symbols,
    symbol: async (name) =>
      found(
        symbols.find((each) => each.symbol === name),
        "symbol",
      ),
    prices: async (name, span) => series(prices, name, span).map(([ts, price]) => ({ ts, price })),
    intensity: async (name, span) =>
      series(intensity, name, span).map(([ts, all, up, down]) => ({ ts, all, up, down })),
    days: async (name, span) => days.filter((day) => day.symbol === name && within(day.day, span)),
    marks: (name, span) =>
      (analysis?.marks ?? []).filter((m) => m.symbol === name && within(m.ts, span)),
    graph: async () => data.graph ?? { nodes: [], edges: [], groups: [] },
  };
}

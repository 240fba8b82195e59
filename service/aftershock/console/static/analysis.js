// The first page of an `analyze` report.

import { card, el, table } from "./dom.js";
import { timelineOf, varianceByDay } from "./figures.js";
import { symbolLink } from "./format.js";
import { graphView } from "./graph.js";
import { chart } from "./plot.js";
import { historyOf } from "./symbol.js";

const MOST_SYMBOLS_DRAWN = 8;

export async function analysisView(source, place) {
  const { command, analysis, days, symbols = [] } = source.report;
  const row = (cells) =>
    el(
      "tr",
      cells.map((cell, n) => el(n === cells.length - 1 ? "td.wide" : "td", cell)),
    );
  const drawn = async ({ symbol }) => {
    const history = await historyOf(source, symbol, {});
    const picture = chart(`${symbol} over the whole input`, 380, place.signal).show(
      timelineOf(history),
    );
    return (
      history.prices.length > 0 && card(el("a", { href: symbolLink(symbol) }, symbol), picture)
    );
  };
  const split = () => chart("Variance by day", 300, place.signal).show(() => varianceByDay(days));
  return [
    el(
      "section.card",
      el(".row", el("h1", `aftershock ${command}`)),
      table(analysis.headings, analysis.rows.map(row)),
      analysis.remark && el("p.faint", analysis.remark),
    ),
    analysis.shows.includes("graph") && (await graphView(source, place)),
    analysis.shows.includes("days") && card("Variance by day", split()),
    symbols.length > 0 &&
      el("p.faint", "Below, and under Alerts, is what the live engine raises on the same ticks."),
    await Promise.all(symbols.slice(0, MOST_SYMBOLS_DRAWN).map(drawn)),
  ];
}

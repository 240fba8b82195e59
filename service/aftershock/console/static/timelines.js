// The pictures of incidents: all of them across the market, and the course of one.

import { dots, line, timeAxis } from "./figures.js";
import { MINUTE, alertLink, incidentLink, instant, plotTime, score } from "./format.js";
import { titleOf } from "./kinds.js";
import { asText, axis, colour } from "./plot.js";

const LINE_TONES = ["accent", "good", "break", "burst", "faint", "ink"];
export const MOST_LINES = LINE_TONES.length;
const SCORE_TICKS = [1, 2.5, 5, 10, 25, 50, 100, 250, 1_000, 10_000];
const MARKS = {
  jump: "diamond",
  burst: "circle",
  price_move: "square",
  gap: "bowtie",
  volume_surge: "hexagram",
  off_market_trade: "x",
  self_excitation: "star",
};
const hovertemplate = "%{x|%Y-%m-%d %H:%M:%S.%L}<br>%{text}<extra></extra>";
const toneOf = ({ severity }) => colour({ info: "faint", warning: "burst" }[severity] ?? severity);

// Each incident at its time and score. Its mark points the way of the move, and grows with its symbols.
export function marketTimeline(incidents) {
  const trace = ([severity, name]) => {
    const some = incidents.filter((each) => each.severity === severity);
    const point = (each) => ({
      ts: each.start_ts,
      price: each.score,
      text: `Score ${score(each.score)}: ${each.summary}`,
      link: incidentLink(each.id),
    });
    const marker = {
      color: toneOf({ severity }),
      opacity: 0.8,
      size: some.map(({ symbols }) => Math.min(10 + 4 * Math.log2(symbols.length), 34)),
      symbol: some.map(({ direction }) => (direction ? `triangle-${direction}` : "circle")),
    };
    return dots(some.map(point), name, marker, { hovertemplate });
  };
  // Left to itself, Plotly would give a lone incident an axis of two milliseconds.
  const times = incidents.map((each) => each.start_ts).sort();
  const marginMs = Math.max(0.04 * (Date.parse(times.at(-1)) - Date.parse(times[0])), 5 * MINUTE);
  const span = [instant(times[0], -marginMs), instant(times.at(-1), marginMs)].map(plotTime);
  const scores = incidents.map((each) => Math.log10(each.score));
  const range = [Math.min(...scores, 0.4) - 0.1, Math.max(...scores, 0.7) + 0.15];
  return {
    data: [
      ["warning", "Warning"],
      ["critical", "Critical"],
    ].map(trace),
    layout: {
      showlegend: false,
      margin: { l: 10, r: 20, t: 10, b: 10 },
      xaxis: timeAxis({ range: span }),
      yaxis: axis({
        type: "log",
        range,
        fixedrange: true,
        tickvals: SCORE_TICKS,
        title: { text: "Score" },
      }),
    },
  };
}

// One lane for each symbol or, if there is only one, for each kind. The first to move is on top.
export function lanesOf({ symbols }, moments) {
  const laneOf = (moment) => asText(symbols.length > 1 ? moment.symbol : titleOf(moment.kind));
  return { laneOf, lanes: [...new Set(moments.map(laneOf))] };
}

// Prices above, as the change since before it began, and the alerts below.
export function incidentTimeline(incident, moments, histories, lanesShare) {
  const { laneOf, lanes } = lanesOf(incident, moments);
  const changes = ([name, prices], index) => {
    const { price: base } = prices.findLast(({ ts }) => ts < incident.start_ts) ?? prices[0];
    const points = prices.map(({ ts, price }) => ({ ts, change: price / base - 1 }));
    return line(points, "change", asText(name), LINE_TONES[index], {
      yaxis: "y2",
      line: { shape: "linear" },
    });
  };
  const marks = ([kind, some]) => {
    const point = (each) => ({
      ts: each.ts,
      price: laneOf(each),
      text: each.text,
      link: alertLink(each.alert_id),
    });
    const marker = {
      color: some.map(toneOf),
      size: 11,
      opacity: 0.85,
      symbol: MARKS[kind] ?? "cross",
    };
    return dots(some.map(point), titleOf(kind), marker, {
      hovertemplate,
      showlegend: incident.symbols.length > 1,
    });
  };
  const hasPrices = histories.length > 0;
  return {
    data: [...histories.map(changes), ...[...Map.groupBy(moments, (each) => each.kind)].map(marks)],
    layout: {
      showlegend: true,
      xaxis: timeAxis(),
      yaxis: axis({
        type: "category",
        categoryarray: lanes,
        range: [lanes.length - 0.5, -0.5],
        dtick: 1,
        fixedrange: true,
        domain: [0, hasPrices ? lanesShare : 1],
      }),
      ...(hasPrices && {
        yaxis2: axis({
          domain: [lanesShare + 0.04, 1],
          tickformat: ".2~%",
          title: { text: "Change, by the minute" },
        }),
      }),
    },
  };
}

// What each kind of alert means, which the service tells us, and how its evidence is shown.

import { duration, percent, price, time, words } from "./format.js";

const perHour = (rate) => `${rate.toFixed(1)} an hour`;
const aftermath = (share) =>
  share < 0 ? `went ${percent(-share)} further` : `gave back ${percent(share)}`;
const optional = (value, show) => (value == null ? null : show(value));

// A kind that is not here has its evidence shown as it comes.
const FACTS = {
  jump: (e) => [
    [
      "Move",
      `${e.direction} ${e.size_bp} bp${e.size_spreads ? `, ${e.size_spreads} spreads` : ""}`,
    ],
    ["Price", `${price(e.price_before)} to ${price(e.price_after)}, by ${e.price_source}`],
    ["Took", e.duration_s ? duration(e.duration_s) : "one tick"],
    ["Later jumps", e.follow_ups.length || null],
    ["Afterwards", optional(e.retraced, aftermath)],
  ],
  burst: (e) => [
    ["Volatility", `${e.volatility_ratio}× the expected`],
    ["Lasted", `${duration(e.duration_s)}${e.end_ts ? "" : " so far"}`],
    ["Net move", `${e.change_bp} bp, ${e.drift ? `a drift ${e.drift}` : "no drift"}`],
    ["Afterwards", e.drift && optional(e.retraced, aftermath)],
  ],
  daily_jump: (e) => [
    ["Day", e.day],
    ["Threshold events", e.events],
    ["Largest at", time(e.largest_event_ts)],
  ],
  self_excitation: (e) => [
    ["Before", `${perHour(e.intensity_before)} over ${duration(e.before_s)}`],
    ["After", `${perHour(e.intensity_after)} over ${duration(e.window_s)}`],
  ],
  jump_break: (e) => [
    ["Clearest in", `${e.tail} jumps`],
    ["Before", `${perHour(e.before.per_hour[e.tail])} over ${duration(e.before.duration_s)}`],
    ["After", `${perHour(e.after.per_hour[e.tail])} over ${duration(e.after.duration_s)}`],
  ],
  cross_excitation: (e) => [
    ["Leader", e.source],
    ["Follower", e.target],
    ["Extra moves", `${e.weight} for each of the leader's`],
    ["Delay", `about ${duration(e.lag_s)}`],
    ["Fitted on", `${duration(e.window_s)} of ${e.symbols.length} symbols`],
  ],
};

const described = new Map();

export async function learnKinds(source) {
  if (!described.size) for (const each of await source.kinds()) described.set(each.kind, each);
}

export const titleOf = (kind) => described.get(kind)?.title ?? words(kind);
export const explanationOf = (kind) => described.get(kind)?.explanation ?? "";

function plain(value) {
  if (typeof value === "number") return Number.isInteger(value) ? value : +value.toPrecision(8);
  return value == null || typeof value === "string" ? value : JSON.stringify(value);
}

export const plainFacts = (fields) =>
  Object.entries(fields).map(([name, value]) => [words(name), plain(value)]);

export function factsOf({ kind, evidence }) {
  if (Object.hasOwn(FACTS, kind)) return FACTS[kind](evidence);
  const { path, ...others } = evidence; // a path is drawn, and too long to list
  return plainFacts(others);
}

export const kindOptions = (any) => [
  ["", any],
  ...[...described.values()].map((each) => [each.kind, each.title]),
];

// A day's variance, split into continuous, burst and jump.

import { el, empty } from "./dom.js";
import { percent } from "./format.js";

const figure = (share) => (share < 0.005 ? "under 1%" : percent(share));

export function shares(day) {
  if (day?.jv_local == null) return null;
  const jump = Math.max(day.jv_local, 0);
  const burst = Math.max(day.burst_share, 0); // two noisy estimates may differ the wrong way
  return [
    { name: "Continuous", tone: "accent", share: Math.max(1 - jump - burst, 0) },
    { name: "Oversized steps in bursts", tone: "burst", share: burst },
    { name: "Jump", tone: "critical", share: jump },
  ];
}

export function varianceSplit(day) {
  const parts = shares(day);
  if (!parts)
    return empty(day ? "Too few threshold events to split it." : "No figures for this day.");
  const key = ({ name, tone, share }) =>
    el("span.key", { style: `--colour: var(--${tone})` }, `${name} ${figure(share)}`);
  const volatility = `${(100 * Math.sqrt(day.rv)).toFixed(2)}%`;
  return el(
    "",
    el(
      ".shares",
      parts.map((p) => el("", { style: `flex: ${p.share}; background: var(--${p.tone})` })),
    ),
    el(
      ".row",
      parts.map(key),
      el("span.faint", `Volatility ${volatility}, from ${day.events} threshold events`),
    ),
    el(
      "p.faint",
      "The bar is the daily test's split, by size of step and not by time. A burst that moves " +
        "in ordinary steps counts as continuous, however fast they come.",
    ),
  );
}

// What the bursts that are shaded on the day's chart amount to, by the prices that it draws.
export function burstsOfDay({ alerts, prices }) {
  const bursts = alerts.filter((alert) => alert.kind === "burst").map((alert) => alert.evidence);
  let [within, all] = [0, 0];
  prices.slice(1).forEach(({ ts, price }, index) => {
    const before = prices[index];
    const square = Math.log(price / before.price) ** 2;
    all += square;
    if (bursts.some((each) => each.start_ts < ts && before.ts < (each.end_ts ?? ts)))
      within += square;
  });
  if (!bursts.length || !all) return null;
  const shaded = bursts.length === 1 ? "The shaded burst" : `The ${bursts.length} shaded bursts`;
  const share = `${figure(within / all)} of the variance of this day's prices by the minute`;
  return el("p", `${shaded} held ${share}, counting any jumps inside.`);
}

// A day's variance, split into continuous, burst and jump.

import { el, empty } from "./dom.js";
import { percent } from "./format.js";

export function shares(day) {
  if (day?.jv_local == null) return null;
  const jump = Math.max(day.jv_local, 0);
  const burst = Math.max(day.burst_share, 0); // two noisy estimates may differ the wrong way
  return [
    { name: "Continuous", tone: "accent", share: Math.max(1 - jump - burst, 0) },
    { name: "Burst", tone: "burst", share: burst },
    { name: "Jump", tone: "critical", share: jump },
  ];
}

export function varianceSplit(day) {
  const parts = shares(day);
  if (!parts)
    return empty(day ? "Too few threshold events to split it." : "No figures for this day.");
  const key = ({ name, tone, share }) =>
    el("span.key", { style: `--colour: var(--${tone})` }, `${name} ${percent(share)}`);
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
  );
}

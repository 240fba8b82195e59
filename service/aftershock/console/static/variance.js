// A day's variance, split into continuous, burst and jump.

import { el, empty } from "./dom.js";
import { counted, duration, percent } from "./format.js";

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
    return empty(
      day ? "The price made too few steps to split its variance." : "No figures for this day.",
    );
  const key = ({ name, tone, share }) =>
    el("span.key", { style: `--colour: var(--${tone})` }, `${name} ${figure(share)}`);
  const volatility = `${(100 * Math.sqrt(day.rv)).toFixed(2)}%`;
  return el(
    "",
    el(
      "p",
      `The day's volatility was ${volatility}, measured over ${counted(day.events, "price step")}. `,
      "This is how much of the variance came from each kind of step:",
    ),
    el(
      ".shares",
      parts.map((p) => el("", { style: `flex: ${p.share}; background: var(--${p.tone})` })),
    ),
    el(".row", parts.map(key)),
    el(
      "p.faint.note",
      "Continuous steps are those of the usual size, however fast they come. A jump is one step " +
        "that is far too large to be one of them. Oversized steps are in between.",
    ),
  );
}

// Why a day with a burst may still be nearly all continuous.
export function burstsOfDay(alerts) {
  const bursts = alerts.filter((alert) => alert.kind === "burst").map((alert) => alert.evidence);
  if (!bursts.length) return null;
  const shaded = bursts.length === 1 ? "The shaded burst" : `The ${bursts.length} shaded bursts`;
  const lasted = duration(bursts.reduce((sum, each) => sum + each.duration_s, 0));
  const ratio = Math.max(...bursts.map((each) => each.volatility_ratio));
  return el(
    "p",
    `${shaded} lasted ${lasted}, at up to ${ratio.toFixed(1)}× the expected volatility. `,
    "A burst is mostly steps of the usual size that come faster, and those count as continuous.",
  );
}

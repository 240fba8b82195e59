// What each kind of alert means, and which of its evidence people should see.

import { duration, percent, price, time, words } from "./format.js";

const perHour = (rate) => `${rate.toFixed(1)} an hour`;
const aftermath = (share) =>
  share < 0 ? `went ${percent(-share)} further` : `gave back ${percent(share)}`;
const optional = (value, show) => (value == null ? null : show(value));

export const KINDS = {
  jump: {
    name: "Jump",
    test: `The price is sampled each time it has moved by a small threshold, about one spread. Under
      steady trading, however fast, each such step is about that size. This one was far larger. The
      statistic is its size over the expected one, and the limit allows for all of a day's steps.`,
    facts: (e) => [
      [
        "Move",
        `${e.direction} ${e.size_bp} bp${e.size_spreads ? `, ${e.size_spreads} spreads` : ""}`,
      ],
      ["Price", `${price(e.price_before)} to ${price(e.price_after)}, by ${e.price_source}`],
      ["Took", e.duration_s ? duration(e.duration_s) : "one tick"],
      ["Later jumps", e.follow_ups.length || null],
      ["Afterwards", optional(e.retraced, aftermath)],
    ],
  },
  burst: {
    name: "Burst",
    test: `The price moved much faster than it had lately, in many small steps and not in one. The
      statistic compares the variance of a recent window with what was expected at that time of day.
      It looks at many overlapping windows, so it has a bound on false alarms but no p-value.`,
    facts: (e) => [
      ["Volatility", `${e.volatility_ratio}× the expected`],
      ["Lasted", `${duration(e.duration_s)}${e.end_ts ? "" : " so far"}`],
      ["Net move", `${e.change_bp} bp, ${e.drift ? `a drift ${e.drift}` : "no drift"}`],
      ["Afterwards", e.drift && optional(e.retraced, aftermath)],
    ],
  },
  daily_jump: {
    name: "Uneven day",
    test: `At the close, the day's variance is measured twice: by counting threshold steps, which
      jumps barely affect, and by summing their squares, which jumps and bursts inflate. The statistic
      is the gap between the two. It is known to be too ready to reject, so its level is strict.`,
    facts: (e) => [
      ["Day", e.day],
      ["Threshold events", e.events],
      ["Largest at", time(e.largest_event_ts)],
    ],
  },
  self_excitation: {
    name: "Self-excitation",
    test: `Small jumps are counted before and after a large one. If jumps did not feed on each other,
      each would fall on either side in proportion to its length. Here too many came after.`,
    facts: (e) => [
      ["Before", `${perHour(e.intensity_before)} over ${duration(e.before_s)}`],
      ["After", `${perHour(e.intensity_after)} over ${duration(e.window_s)}`],
    ],
  },
  jump_break: {
    name: "Regime break",
    test: `Every moment of the recent past is tried as a change point, by comparing the rate of jumps
      before and after it. The statistic is the clearest such difference. The time shown is the
      likeliest change, which is known only some while after it.`,
    facts: (e) => [
      ["Clearest in", `${e.tail} jumps`],
      ["Before", `${perHour(e.before.per_hour[e.tail])} over ${duration(e.before.duration_s)}`],
      ["After", `${perHour(e.after.per_hour[e.tail])} over ${duration(e.after.duration_s)}`],
    ],
  },
  cross_excitation: {
    name: "Lead and lag",
    test: `A Hawkes model lets each symbol's moves raise the chance of the others' moving, over a
      baseline that follows the market's pace. The statistic is how much worse it fits without this
      one link. That shows timing, and is no evidence of intent.`,
    facts: (e) => [
      ["Leader", e.source],
      ["Follower", e.target],
      ["Extra moves", `${e.weight} for each of the leader's`],
      ["Delay", `about ${duration(e.lag_s)}`],
      ["Fitted on", `${duration(e.window_s)} of ${e.symbols.length} symbols`],
    ],
  },
  data_quality: {
    name: "Data quality",
    test: `This is about the input and not the market. While it lasts, real events may raise no alert.`,
    facts: (e) =>
      Object.entries(e).map(([name, value]) => [
        words(name),
        value && typeof value === "object" ? JSON.stringify(value) : value,
      ]),
  },
};

export const kindOptions = (any) => [
  ["", any],
  ...Object.entries(KINDS).map(([k, v]) => [k, v.name]),
];

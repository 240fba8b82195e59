// Prices by the minute as the points of a line, which keeps highs and lows and breaks at gaps.
// A point has `ts` and `price`, and `isBeforeGap` if the line must not go on from it.

import { MINUTE, instant } from "./format.js";

const GAP_IN_LONG_PAUSES = 4;

const ms = ({ ts }) => Date.parse(ts);
export const byTime = (a, b) => ms(a) - ms(b);

// Either end of the span may be left out.
export async function pricePath(source, symbol, { since, until }) {
  // A minute that is stored just outside the span may have its low or its high inside.
  const minutes = await source.prices(symbol, {
    since: since && instant(since, -MINUTE),
    until: until && instant(until, MINUTE),
  });
  const isOutside = (point) => ms(point) < Date.parse(since) || ms(point) > Date.parse(until);
  return pathOf(minutes).filter((point) => !isOutside(point));
}

function pathOf(minutes) {
  // Minutes from earlier releases do not say where the gaps are, so the pauses must tell.
  const pauses = minutes.slice(1).map((next, index) => ms(next) - ms(minutes[index]));
  const longPause = pauses.toSorted((a, b) => a - b)[Math.floor(0.9 * (pauses.length - 1))];
  const pointsOf = ({ ts, price, low, low_ts, high, high_ts, ...last }, index) => {
    const [hasRange, hasLast] = [low != null, last.before_gap != null];
    const isBeforeGap = !hasRange && !hasLast && pauses[index] > GAP_IN_LONG_PAUSES * longPause;
    return [
      // A price outside its own minute's range is a lone print, or the middle of a wild quote.
      { ts, price: hasRange ? Math.min(Math.max(price, low), high) : price, isBeforeGap },
      hasRange && { ts: low_ts, price: low },
      hasRange && { ts: high_ts, price: high },
      hasLast && { ts: last.before_gap_ts, price: last.before_gap, isBeforeGap: true },
    ].filter(Boolean);
  };
  return minutes.flatMap(pointsOf).sort(byTime);
}

// Other points of the same symbol, broken where its `path` is.
export function brokenLike(path, points) {
  const middles = path
    .slice(1)
    .flatMap((next, index) => (path[index].isBeforeGap ? (ms(path[index]) + ms(next)) / 2 : []));
  return points.map((point, index) => {
    const [from, to] = [ms(point), ms(points[index + 1] ?? point)];
    return { ...point, isBeforeGap: middles.some((middle) => from <= middle && middle < to) };
  });
}

// An alert's own points are seconds or minutes apart. This adds what the `path` has between them.
export function filledIn(points, path) {
  const addsSomething = (point) => {
    const next = points.findIndex((each) => ms(each) > ms(point));
    if (next < 1) return false;
    const around = points
      .slice(next - 1, next + 1)
      .flatMap(({ price, bid, ask }) => [bid ?? price, ask ?? price]);
    return point.price < Math.min(...around) || point.price > Math.max(...around);
  };
  return brokenLike(path, [...points, ...path.filter(addsSomething)].sort(byTime));
}

// The stretches between gaps.
export function runsOf(points) {
  const runs = [];
  points.forEach((point, index) => {
    if (!index || points[index - 1].isBeforeGap) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

// Figures and times in words, and the console's own links. Times are UTC.

export const MINUTE = 60_000;
export const DAY = 1_440 * MINUTE;

export const time = (ts) => ts.slice(0, 19).replace("T", " ");
export const instant = (ts, plusMs = 0) => new Date(Date.parse(ts) + plusMs).toISOString();
export const percent = (share) => `${(100 * share).toFixed(0)}%`;
export const price = (value) => (value == null ? "–" : String(Number(value.toPrecision(8))));
export const words = (name) => name.replaceAll("_", " ");

// Rounded down, so that it never shows a level that was not reached.
export const score = (value) =>
  value == null ? "–" : (Math.floor(10 * value + 1e-9) / 10).toFixed(1);

// The size of a move, in per cent once it is large.
export function size(bp) {
  const whole = Math.abs(bp);
  if (whole >= 99.5) return `${(whole / 100).toFixed(1)}%`;
  return `${whole.toFixed(whole < 10 ? 1 : 0)} bp`;
}

export const change = (bp) => `${bp < 0 ? "−" : "+"}${size(bp)}`;

export const shortTime = (ts) =>
  ts.slice(0, 10) === new Date().toISOString().slice(0, 10) ? ts.slice(11, 19) : time(ts);

export const pValue = (p) =>
  p === 0 ? "under 1e-300" : p < 0.001 ? p.toExponential(1) : String(p);

export function duration(seconds) {
  if (0 < seconds && seconds < 1) return `${Number((1_000 * seconds).toPrecision(2))} ms`;
  if (seconds < 120)
    return `${seconds < 10 ? Number(seconds.toPrecision(2)) : Math.round(seconds)} s`;
  if (seconds < 7_200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800
    ? `${Math.round(seconds / 3_600)} h`
    : `${Math.round(seconds / 86_400)} days`;
}

export const alertLink = (id) => `#/alerts/${encodeURIComponent(id)}`;

export const symbolLink = (symbol, ts) =>
  `#/symbols/${encodeURIComponent(symbol)}${ts ? `?day=${ts.slice(0, 10)}` : ""}`;

export function queryOf(fields) {
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(fields)) {
    for (const value of [values].flat())
      if (value != null && value !== "") query.append(name, value);
  }
  return query;
}

// The console's data, from the running service. `recording.js` offers the same from a report.

import { every, pause } from "./dom.js";
import { queryOf } from "./format.js";

const LONGEST_RETRY_MS = 5_000;

// Built from parts, because a page whose address holds a password may not fetch relative to it.
const urlOf = (path, query = {}) =>
  `${location.origin}${location.pathname.replace(/[^/]*$/, "")}v1/${path}?${queryOf(query)}`;

async function call(path, query, options) {
  const answer = await fetch(urlOf(path, query), options).catch(() => {
    throw Object.assign(new Error("The service cannot be reached."), { status: 503 });
  });
  if (answer.ok) return answer.json();
  const { detail = answer.statusText } = await answer.json().catch(() => ({}));
  const problems = [detail].flat().map((each) => each.msg?.replace("Value error, ", "") ?? each);
  throw Object.assign(new Error(problems.join("; ")), { status: answer.status });
}

async function everyPage(path, query = {}) {
  const items = [];
  for (let after; after !== null;) {
    const page = await call(path, { ...query, after, limit: 5_000 });
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

const part = encodeURIComponent;
const post = (path, body) =>
  call(
    path,
    {},
    {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ ...body, by: service.analyst() }),
    },
  );

export const service = {
  isLive: true,
  analyst: () => localStorage.getItem("analyst")?.trim() || undefined,
  me: () => call("me"),
  kinds: () => call("kinds"),
  alerts: (query) => call("alerts", { order: "desc", ...query }),
  alert: (id) => call(`alerts/${part(id)}`),
  ticks: (id) => call(`alerts/${part(id)}/ticks`, { format: "json" }),
  ticksUrl: (id) => urlOf(`alerts/${part(id)}/ticks`, { format: "csv" }),
  symbols: () => everyPage("symbols"),
  symbol: (name) => call(`symbols/${part(name)}`),
  prices: (name, span) => everyPage(`prices/${part(name)}`, span),
  intensity: (name, span) => everyPage(`intensity/${part(name)}`, span),
  days: (name, span) => everyPage("days", { symbol: name, ...span }),
  marks: () => [],
  graph: () => call("graph"),
  reviews: (id) => call(`alerts/${part(id)}/reviews`),
  review: (id, review) => post(`alerts/${part(id)}/reviews`, review),
  mutes: () => call("mutes"),
  mute: (mute) => post("mutes", mute),
  unmute: (id) => call(`mutes/${id}`, { by: service.analyst() }, { method: "DELETE" }),
  exportUrl: (query) => urlOf("export", query),

  // Calls `reload` before each connection, so that nothing is missed however long we were away.
  async follow(signal, { reload, onAlert, onState }) {
    followReviews(signal, onAlert);
    for (let retryMs = 250; !signal.aborted; retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS)) {
      try {
        const after = (await service.alerts({ limit: 1 })).items[0]?.seq ?? 0;
        await reload();
        await listen(after, signal, onAlert, () => ((retryMs = 250), onState(true)));
      } catch {
        // The state below tells of it.
      }
      onState(false);
      await pause(retryMs * (0.5 + Math.random() / 2));
    }
  },
};

function listen(after, signal, onAlert, onOpen) {
  if (signal.aborted) return;
  const socket = new WebSocket(urlOf("alerts/stream", { after }).replace("http", "ws"));
  const close = () => (socket.readyState ? socket.close() : (socket.onopen = () => socket.close()));
  signal.addEventListener("abort", close);
  socket.onopen = onOpen;
  socket.onmessage = ({ data }) => onAlert(JSON.parse(data));
  return new Promise((ended) => (socket.onclose = ended)).then(() =>
    signal.removeEventListener("abort", close),
  );
}

// Other analysts' reviews change an alert without revising it.
function followReviews(signal, onAlert) {
  let after;
  const look = async () => {
    after ??= (await service.me()).history_seq;
    const { items } = await call("history", { after });
    for (const id of new Set(items.map((entry) => entry.alert_id).filter(Boolean))) {
      await service.alert(id).then(onAlert, () => {});
    }
    after = items.at(-1)?.seq ?? after;
  };
  look().catch(() => {});
  every(2_000, signal, look);
}

// One alert: its picture, its test and its context.

import { badge, card, el, empty, every, facts, refresh } from "./dom.js";
import { closeUp, pair, timelineOf } from "./figures.js";
import { DAY, MINUTE, duration, instant, pValue, symbolLink, time } from "./format.js";
import { explanationOf, factsOf, titleOf } from "./kinds.js";
import { chart } from "./plot.js";
import { alertTable, updateAlerts } from "./queue.js";
import { reviewPanel } from "./review.js";
import { historyOf } from "./symbol.js";
import { varianceSplit } from "./variance.js";

const RELATED_WITHIN_MS = 10 * MINUTE;
const MOST_RELATED = 20;
const USUAL_LEAD_UP_S = 1_800;

const apartMs = (a, b) => Math.abs(Date.parse(a.ts) - Date.parse(b.ts));

export async function alertView(source, { name: id, signal }) {
  const first = await source.alert(id);
  const [heading, context, verdict] = [
    el(".stack", { style: "gap: 6px" }),
    el(".stack"),
    el(".stack"),
  ];
  const [relatedRows, relatedNote] = [el("tbody"), el("")];
  const related = alertTable(source, [], relatedRows);
  let latest = first;
  const picture =
    first.kind !== "data_quality" && chart(`${first.symbol} around the alert`, 400, signal);
  const review = source.isLive && (await reviewPanel(source, first));

  async function show(alert) {
    document.title = `${alert.symbol} ${titleOf(alert.kind)} · Aftershock`;
    refresh(heading, title(alert));
    refresh(verdict, testCard(alert));
    refresh(
      context,
      alert.kind === "daily_jump" && card("Variance", varianceSplit(alert.evidence)),
      alert.evidence.news && contextCard(alert),
    );
    if (picture) picture.show(await figureOf(source, alert));
    await showRelated((latest = alert));
    if (review) await review.update(alert);
  }

  async function showRelated(alert) {
    const { nearest, areMore } = await relatedTo(source, alert);
    updateAlerts(source, relatedRows, nearest);
    related.hidden = !nearest.length;
    refresh(
      relatedNote,
      !nearest.length
        ? empty("None within ten minutes.")
        : areMore && empty(`Only the ${MOST_RELATED} nearest are shown.`),
    );
  }

  await show(first);
  if (source.isLive) {
    let hasNewNeighbour = false;
    const onAlert = (alert) => {
      if (alert.id === id) show(alert).catch(() => {});
      else hasNewNeighbour ||= apartMs(alert, first) <= RELATED_WITHIN_MS;
    };
    every(
      1_000,
      signal,
      async () => hasNewNeighbour && ((hasNewNeighbour = false), showRelated(latest)),
    );
    source.follow(signal, { reload: () => source.alert(id).then(show), onAlert, onState() {} });
  }
  const left = el(
    ".stack",
    picture && el("section.card", picture),
    context,
    card("Related alerts", related, relatedNote),
  );
  return [heading, el(".split", left, el(".stack", review, verdict, provenance(first)))];
}

function title(alert) {
  const lagS = (Date.parse(alert.detected_ts) - Date.parse(alert.ts)) / 1_000;
  return [
    el("h1", alert.summary),
    el(
      ".row.faint",
      badge(`${titleOf(alert.kind)}, ${alert.severity}`, alert.severity),
      el("span", `${alert.ts.slice(0, 23).replace("T", " ")} UTC`),
      lagS > 0 && el("span", `decided ${duration(lagS)} later`),
      alert.symbol !== "*" &&
        el(
          "a",
          { href: symbolLink(alert.symbol, alert.evidence.day ?? alert.ts) },
          `${alert.symbol}'s day`,
        ),
    ),
  ];
}

async function figureOf(source, alert) {
  if (alert.evidence.path) return () => closeUp(alert);
  if (alert.kind === "cross_excitation") {
    const pricesOf = async (name) => [name, await source.prices(name, spanOf(alert))];
    const histories = await Promise.all([alert.evidence.source, alert.symbol].map(pricesOf));
    return histories.some(([, prices]) => prices.length) ? () => pair(alert, histories) : null;
  }
  const history = await historyOf(source, alert.symbol, spanOf(alert));
  return timelineOf(history);
}

function spanOf({ kind, ts, detected_ts, evidence }) {
  if (kind === "daily_jump") return { since: instant(ts, -DAY), until: ts };
  const beforeS =
    evidence.before_s ?? evidence.before?.duration_s ?? evidence.window_s ?? USUAL_LEAD_UP_S;
  return { since: instant(ts, -1_000 * beforeS), until: instant(detected_ts, 30 * MINUTE) };
}

function testCard(alert) {
  const scale = 1.05 * Math.max(alert.statistic, alert.threshold) || 1;
  const share = (value) => `${(100 * value) / scale}%`;
  return card(
    "The test",
    el(
      "p",
      "Statistic ",
      el("strong", Number(alert.statistic.toPrecision(3))),
      " against a threshold of ",
      el("strong", Number(alert.threshold.toPrecision(3))),
    ),
    el(
      `.gauge.${alert.severity}`,
      { "aria-hidden": "true" },
      el(".value", { style: `width: ${share(alert.statistic)}` }),
      el(".limit", { style: `left: ${share(alert.threshold)}` }),
    ),
    facts([
      ["p, per symbol-day", alert.p_value == null ? null : pValue(alert.p_value)],
      ...factsOf(alert),
    ]),
    el("p.faint", { style: "margin: 10px 0 0" }, explanationOf(alert.kind)),
  );
}

function contextCard({ evidence, ts }) {
  const usual = (excess) =>
    excess == null ? "not known" : `${(1 + excess).toFixed(1)}× usual in the minute before`;
  const story = (each) =>
    el(
      "li.text",
      `${time(each.ts).slice(11)}  ${each.headline || "(no headline)"}  `,
      el("span.faint", `sentiment ${each.nss}`),
    );
  const mover = (each) => [
    el("a", { href: symbolLink(each.symbol, ts) }, each.symbol),
    ` ${each.change_bp} bp; `,
  ];
  const movers = evidence.moved_with?.flatMap(mover);
  return card(
    "Liquidity and news",
    facts([
      ["Spread", usual(evidence.ds)],
      ["Volume", usual(evidence.dv)],
      ["Order imbalance", usual(evidence.do)],
      [
        "News",
        evidence.news.length
          ? el("ul", evidence.news.map(story))
          : "none received from 10 minutes before to 5 after",
      ],
      [
        "Moved with",
        movers?.length
          ? [...movers.slice(0, -1), movers.at(-1).slice(0, -2)]
          : movers
            ? "no other symbol"
            : "known when it ends",
      ],
    ]),
  );
}

function provenance({ version, settings, id }) {
  const shown = Object.entries(settings ?? {}).map(([name, value]) => [name, value ?? "not set"]);
  const summary = el(
    "summary",
    version
      ? `Raised by version ${version}, with these settings`
      : "Raised before versions were recorded",
  );
  return el("section.card", el("details", summary, facts([["id", id], ...shown])));
}

// The same symbol's, those of the symbols that it names, and whatever came within a minute.
async function relatedTo(source, alert) {
  const { moved_with, source: leader } = alert.evidence;
  const symbol = [alert.symbol, leader, ...(moved_with ?? []).map((each) => each.symbol)].filter(
    Boolean,
  );
  const around = (ms, more) =>
    source.alerts({
      since: instant(alert.ts, -ms),
      until: instant(alert.ts, ms),
      limit: 300,
      ...more,
    });
  const pages = await Promise.all([
    around(RELATED_WITHIN_MS, { symbol }),
    around(MINUTE),
    around(3_000),
  ]);
  const others = new Map(pages.flatMap((page) => page.items).map((each) => [each.id, each]));
  others.delete(alert.id);
  const nearest = [...others.values()]
    .sort((a, b) => apartMs(a, alert) - apartMs(b, alert))
    .slice(0, MOST_RELATED);
  nearest.sort((a, b) => a.detected_ts.localeCompare(b.detected_ts));
  return { nearest, areMore: others.size > MOST_RELATED };
}

// The first page: what has happened since the analyst last looked, and whether the input is sound.

import {
  badge,
  button,
  card,
  el,
  empty,
  every,
  facts,
  liveBadge,
  refresh,
  throttled,
} from "./dom.js";
import {
  alertLink,
  counted,
  duration,
  fullTime,
  now,
  number,
  queryOf,
  shortTime,
  symbolLink,
  time,
  timeZone,
  words,
} from "./format.js";
import { leadsOn } from "./navigation.js";
import { chart } from "./plot.js";
import { INCIDENTS, itemTable, updateItems } from "./rows.js";
import { marketTimeline } from "./timelines.js";
import { watchlist } from "./watchlist.js";

const MOST_LISTED = 10;
const NEVER_LOOKED = { after: 0, rejections_after: 0 };

// It goes by seq and not by time, so that a backfill of old dates is news too. A mark that was made
// on another store at this address, such as an earlier demo's, must hide nothing in this one.
async function lastLook(source) {
  const seen = JSON.parse(localStorage.getItem("seen"));
  if (!seen?.id) return seen ?? NEVER_LOOKED;
  const [marked] = (await source.incidents({ id: seen.id, merged: true })).items;
  return marked?.seq >= seen.after ? seen : NEVER_LOOKED;
}

export async function overviewView(source, { query, signal }) {
  let seen = query.has("all") ? NEVER_LOOKED : await lastLook(source);
  let latest, drawn;
  const [heading, since, tiles, notes] = [el("span"), el(".row.faint"), el(".tiles"), el(".stack")];
  const [state, health, body, more] = [liveBadge(), el(".stack.health"), el("tbody"), el(".note")];
  const picture = chart("Incidents by time and score; the table has the highest", 230, signal);
  const caption = el("p.faint.note");
  const [timeline, list] = [
    card("Market timeline", picture, caption),
    itemTable(source, INCIDENTS, body),
  ];
  const problem = el("p.problem", { role: "alert" });
  const marking = button("Mark as seen", markAsSeen);

  async function load() {
    const asked = seen;
    const { after, rejections_after } = seen;
    const answer = await source.overview({ after, rejections_after }).catch((error) => {
      problem.textContent = `This page is out of date. ${error.message}`;
      throw error;
    });
    if (asked !== seen) return;
    problem.textContent = "";
    latest = answer;
    const { highest, by_status: counts } = latest.incidents;
    const waiting = counts.open + counts.acknowledged + counts.escalated;
    const queue = (filter) =>
      `#/incidents?${queryOf({ news_after: seen.after || null, sort: "score", ...filter })}`;
    refresh(heading, seen.ts ? "Since you last looked " : "Everything so far ");
    refresh(
      since,
      seen.ts && [
        `Marked as seen at ${fullTime(seen.ts)}.`,
        el("a", { href: "#/overview?all" }, "Show everything"),
      ],
    );
    refresh(tiles, tilesOf(latest.incidents, waiting, queue));
    refresh(notes, leftOver(latest, seen));
    refresh(health, healthOf(latest));
    // Before the first look, all would be marked as new.
    const listed = highest.slice(0, MOST_LISTED).map((i) => (seen.ts ? i : { ...i, news: null }));
    updateItems(source, INCIDENTS, body, listed);
    list.hidden = timeline.hidden = !highest.length;
    const none = seen.ts
      ? "Nothing is new or worse."
      : "No incidents to review. New ones appear here as they happen.";
    refresh(
      more,
      waiting
        ? el("a", { href: queue() }, `Work through ${counted(waiting, "incident")} in the queue →`)
        : empty(none),
    );
    refresh(
      caption,
      waiting > highest.length && `The ${highest.length} highest of ${number(waiting)}. `,
      "A mark points the way of the move, and grows with the number of symbols. Click one to open it.",
    );
    if (drawn !== (drawn = JSON.stringify(highest)))
      picture.show(highest.length ? () => marketTimeline(highest) : null);
  }

  // Up to what is on the screen. Anything that has come since stays new.
  function markAsSeen() {
    const { incidents, rejections } = latest;
    seen = {
      after: incidents.last_seq,
      id: incidents.last_id,
      rejections_after: rejections.last_seq,
      ts: now(),
    };
    localStorage.setItem("seen", JSON.stringify(seen));
    if (query.has("all")) location.hash = "#/";
    else load().catch(() => {}); // it says so itself
  }

  const [symbols] = await Promise.all([watchlist(source, signal), load()]);
  const reloadSoon = throttled(1_000, signal, load);
  every(3_000, signal, reloadSoon);
  addEventListener("reviewed", reloadSoon, { signal });
  source.follow("incidents", signal, { reload: load, onItem: reloadSoon, onState: state.show });
  leadsOn(body);
  return [
    el(".row", el("h1", heading, state), since, marking),
    problem,
    el(
      ".split",
      el(".stack", tiles, notes, timeline, card("Highest scores", list, more)),
      el(".stack", card("Health of the input", health), reportCard(source, latest), symbols),
    ),
  ];
}

// It starts on the day of the last tick, which after a backfill is not today.
function reportCard(source, { last_tick_ts }) {
  const value = time(last_tick_ts ?? now()).slice(0, 10);
  const day = el("input", {
    type: "date",
    value,
    min: "1970-01-01",
    max: "2100-12-31",
    required: true,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    el("a", { href: source.reportUrl(day.value, timeZone()), download: true }).click();
  };
  return card(
    "The day's report",
    el(
      "form.row",
      { onsubmit, style: "margin: 0" },
      el("label.grow", `Day (${timeZone()})`, day),
      el("button", "Download report"),
    ),
  );
}

function tilesOf({ by_status: counts, critical }, waiting, queue) {
  const tile = (label, count, filter, tone = "") =>
    el(
      "a.card.tile",
      { href: queue(filter) },
      el(`strong.${count ? tone : "faint"}`, number(count)),
      ` ${label}`,
    );
  return [
    tile(waiting === 1 ? "incident" : "incidents", waiting),
    tile("critical", critical, { min_severity: "critical" }, "critical"),
    tile("not yet reviewed", counts.open, { status: "open" }, "warning"),
    tile("escalated", counts.escalated, { status: "escalated" }),
    tile("dismissed", counts.dismissed, { status: "dismissed" }),
  ];
}

// Work that the figures above do not count.
function leftOver({ incidents, ungrouped }, seen) {
  const banner = (collection, filter, text, rest) => {
    const href = `#/${collection}?${queryOf({ ...filter, status: "open" })}`;
    return el("p.banner", el("a", { href }, text), rest);
  };
  return [
    incidents.open_earlier > 0 &&
      banner(
        "incidents",
        { news_before: seen.after + 1 },
        counted(incidents.open_earlier, "earlier incident"),
        " still to review.",
      ),
    ungrouped.count > 0 &&
      banner(
        "alerts",
        { before: ungrouped.last_seq + 1 },
        counted(ungrouped.count, "open warning"),
        " from before an upgrade, and so in no incident.",
      ),
  ];
}

function healthOf({ problems, symbols, last_tick_ts, rejections }) {
  const { watching, ...others } = symbols;
  const all = Object.values(symbols).reduce((sum, group) => sum + group.count, 0);
  const named = ({ count, symbols: names }) => [
    names.map((name, index) => [index > 0 && ", ", el("a", { href: symbolLink(name) }, name)]),
    count > names.length && ` and ${number(count - names.length)} more`,
  ];
  const tone = (status) => (["stale", "unpriced"].includes(status) ? "critical" : "faint");
  const reasons = Object.entries(rejections.by_reason).map(
    ([reason, count]) => `${number(count)} ${words(reason)}`,
  );
  const problem = ({ id, ts, summary, evidence }) =>
    el(
      "li.text",
      evidence.end_ts === null && [badge("ongoing", "critical"), " "],
      el("a", { href: alertLink(id) }, summary),
      el(".faint", shortTime(ts)),
    );
  const ageS = (Date.now() - Date.parse(last_tick_ts)) / 1_000;
  const unreviewed = { href: "#/alerts?kind=data_quality&min_severity=info&status=open" };
  return [
    facts([
      [
        "Watching",
        el(
          watching?.count === all ? "span.good" : "span",
          `${number(watching?.count ?? 0)} of ${counted(all, "symbol")}`,
        ),
      ],
      ...Object.entries(others).map(([status, group]) => [
        el(`span.${tone(status)}`, status[0].toUpperCase() + status.slice(1)),
        named(group),
      ]),
      [
        "Last tick",
        last_tick_ts
          ? [shortTime(last_tick_ts), ageS >= 60 && `, ${duration(ageS)} ago`]
          : "none yet",
      ],
      [
        "Rejected",
        reasons.length
          ? [
              el("span.critical", reasons.join(", ")),
              el(".faint", `The latest: ${rejections.latest?.detail}`),
            ]
          : "nothing",
      ],
      [
        "Problems",
        problems.open
          ? el("a", unreviewed, `${number(problems.open)} to review`)
          : "none to review",
      ],
    ]),
    problems.items.length > 0 && el("ul", problems.items.map(problem)),
  ];
}

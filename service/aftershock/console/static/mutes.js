// Muting a symbol or a kind for a while.

import { card, el, empty, every, field, fill, select, table } from "./dom.js";
import { time, timeZone } from "./format.js";
import { kindOptions, titleOf } from "./kinds.js";

const DURATIONS = [
  ["900", "15 minutes"],
  ["3600", "1 hour"],
  ["28800", "8 hours"],
  ["86400", "1 day"],
  ["604800", "1 week"],
];

export async function mutesView(source, { query, signal }) {
  const [list, problem] = [el(""), el("p.problem", { role: "alert" })];
  const attempt = (work) =>
    work.then(
      () => ((problem.textContent = ""), show()),
      (error) => (problem.textContent = error.message),
    );
  const row = (mute) =>
    el(
      "tr",
      el("td.name", mute.symbol ?? "Every symbol"),
      el("td", mute.kind ? titleOf(mute.kind) : "Every kind"),
      el("td", time(mute.until_ts)),
      el("td.name", mute.by),
      el("td.wide", mute.reason),
      el(
        "td",
        el(
          "button",
          {
            type: "button",
            onclick: () => (form.elements.symbol.focus(), attempt(source.unmute(mute.id))),
          },
          "Unmute",
        ),
      ),
    );
  let shown;

  async function show() {
    const mutes = await source.mutes();
    if (shown === (shown = JSON.stringify(mutes))) return;
    const headings = ["Symbol", "Kind", `Until (${timeZone()})`, "By", "Reason", "Action"];
    fill(list, mutes.length ? table(headings, mutes.map(row)) : empty("Nothing is muted."));
  }

  function onsubmit(event) {
    event.preventDefault();
    const mute = Object.fromEntries(
      [...new FormData(event.target)].filter(([, value]) => value.trim()),
    );
    if (mute.symbol || mute.kind) attempt(source.mute(mute));
    else problem.textContent = "Name a symbol, a kind or both.";
  }

  await show();
  every(5_000, signal, show);
  const form = el(
    "form.row",
    { onsubmit },
    field(
      "Symbol",
      el("input", { name: "symbol", placeholder: "Every symbol", value: query.get("symbol") }),
    ),
    field("Kind", select("kind", kindOptions("Every kind"), query.get("kind"))),
    field("For", select("duration_s", DURATIONS, "3600")),
    el("label.grow", "Reason", el("input", { name: "reason" })),
    el("button", "Mute"),
  );
  const meaning = el(
    "p.faint",
    "Muted alerts are still recorded. They stay out of the queue, and go to no output.",
  );
  return [el("section.card", el("h1", "Mutes"), meaning, form, problem), card("In force", list)];
}

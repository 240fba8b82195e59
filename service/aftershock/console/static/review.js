// Working an alert, and its history.

import { el, field, refresh } from "./dom.js";
import { queryOf, time } from "./format.js";
import { reviewState } from "./queue.js";

const DONE = {
  acknowledge: "acknowledged it",
  escalate: "escalated it",
  dismiss: "dismissed it",
  reopen: "reopened it",
  note: "added a note",
};
const REASONS = ["Explained by news", "Bad data", "Duplicate", "Not material"];
const drafts = new Map(); // unsent notes, by alert

function entry({ ts, by, action, assignee, reason, note }) {
  const did = DONE[action] ?? (assignee ? `assigned it to ${assignee}` : "removed its owner");
  return el(
    "li",
    el(".faint", `${time(ts)} UTC`),
    el(".text", el("strong", by), ` ${did}${reason ? `: ${reason}` : ""}`),
    note && el(".text", note),
  );
}

export async function reviewPanel(source, { id, symbol, kind }) {
  const [state, history, problem] = [
    el(".row"),
    el("ol", { "aria-label": "History" }),
    el("p.problem", { role: "alert" }),
  ];
  const note = el(
    "textarea",
    { rows: 2, maxlength: 10_000, oninput: () => drafts.set(id, note.value) },
    drafts.get(id),
  );
  const reason = el("input", { list: "reasons", maxlength: 10_000 });
  const owner = el("input", { maxlength: 100 });
  let isBusy = false; // a double click must not enter the history twice

  async function act(action, more = {}) {
    if (isBusy) return;
    isBusy = true;
    try {
      await source.review(id, { action, note: note.value.trim() || undefined, ...more });
      isBusy = false;
      drafts.delete(id);
      note.value = problem.textContent = "";
      if (action === "dismiss") reason.value = "";
      if (action === "assign") owner.value = "";
      await panel.update(await source.alert(id));
    } catch (error) {
      [isBusy, problem.textContent] = [false, error.message];
    }
  }

  const needing = (control, why, work) => (event) => {
    event.preventDefault();
    if (control.value.trim()) return work();
    problem.textContent = why;
    control.focus();
  };
  const button = (label, onclick) => el("button", { type: "button", onclick }, label);
  const withField = (label, control, verb, onsubmit) =>
    el("form.row", { onsubmit }, el("label.grow", label, control), el("button", verb));
  const reopen = button("Reopen", () => act("reopen"));
  const unassign = button("Unassign", () => act("assign", { assignee: null }));
  const assign = needing(owner, "Name the owner first.", () =>
    act("assign", { assignee: owner.value }),
  );

  const panel = el(
    "section.card.stack",
    { style: "gap: 10px" },
    el(".row", { style: "margin: 0" }, el("h2", "Review"), state),
    field("Note", note),
    el(
      ".row",
      { style: "margin: 0; gap: 8px" },
      button("Acknowledge", () => act("acknowledge")),
      button("Escalate", () => act("escalate")),
      button(
        "Add note",
        needing(note, "Write the note first.", () => act("note")),
      ),
      reopen,
      unassign,
    ),
    withField(
      "Reason",
      reason,
      "Dismiss",
      needing(reason, "A dismissal needs a reason.", () =>
        act("dismiss", { reason: reason.value }),
      ),
    ),
    withField("Owner", owner, "Assign", assign),
    el(
      "datalist",
      { id: "reasons" },
      REASONS.map((value) => el("option", { value })),
    ),
    problem,
    history,
    el(
      "a",
      { href: `#/mutes?${queryOf(symbol === "*" ? { kind } : { symbol })}` },
      "Mute alerts like this…",
    ),
  );
  panel.update = async (alert) => {
    refresh(state, reviewState(alert));
    const focused = document.activeElement;
    [reopen.hidden, unassign.hidden] = [alert.status === "open", !alert.assignee];
    if (focused.hidden) note.focus();
    refresh(history, (await source.reviews(id)).reverse().map(entry));
    history.hidden = !history.children.length;
  };
  return panel;
}

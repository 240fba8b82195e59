// Working an alert or an incident, and its history.

import { REASONS, dismissKey } from "./actions.js";
import { button, el, field, refresh } from "./dom.js";
import { fullTime, queryOf } from "./format.js";
import { reviewState } from "./rows.js";

const DONE = {
  acknowledge: "acknowledged it",
  escalate: "escalated it",
  dismiss: "dismissed it",
  reopen: "reopened it",
  note: "added a note",
};
const drafts = new Map(); // unsent notes, by id

function entry({ ts, by, action, assignee, reason, note, incident_id }, id) {
  const did = DONE[action] ?? (assignee ? `assigned it to ${assignee}` : "removed its owner");
  const isShared = incident_id && incident_id !== id;
  return el(
    "li",
    el(".faint", fullTime(ts), isShared && ", with its incident"),
    el(".text", el("strong", by), ` ${did}${reason ? `: ${reason}` : ""}`),
    note && el(".text", note),
  );
}

// `type` is ALERTS or INCIDENTS.
export function reviewPanel(source, type, first, signal) {
  const { id, kind, symbols = [first.symbol] } = first;
  const alike = symbols[0] === "*" ? { kind } : { symbol: symbols[0] };
  let latest = first;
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
      await source.review(type.collection, id, {
        action,
        note: note.value.trim() || undefined,
        ...more,
      });
      isBusy = false;
      drafts.delete(id);
      note.value = problem.textContent = "";
      if (action === "dismiss") reason.value = "";
      if (action === "assign") owner.value = "";
      await panel.update(await source[type.noun](id));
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
    symbols.length === 1 &&
      el(
        ".row",
        { style: "margin: 0" },
        el("a", { href: `#/mutes?${queryOf(alike)}` }, "Mute alerts like this…"),
        kind !== "data_quality" &&
          el("a", { href: `#/rules?${queryOf({ ...alike, kind })}` }, "Add a rule…"),
      ),
    dismissKey(source, type, () => latest, signal),
  );
  panel.update = async (item) => {
    latest = item;
    refresh(state, reviewState(item));
    const focused = document.activeElement;
    [reopen.hidden, unassign.hidden] = [item.status === "open", !item.assignee];
    if (focused.hidden) note.focus();
    const entries = await source.reviews(type.collection, id);
    refresh(
      history,
      entries.reverse().map((each) => entry(each, id)),
    );
    history.hidden = !history.children.length;
  };
  return panel;
}

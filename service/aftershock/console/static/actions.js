// Reviewing at one stroke: many items at once, a stock reason, moving on, and undoing it.

import { button, el, fill, keyHelp, onKeys, select } from "./dom.js";
import { counted, number } from "./format.js";

export const REASONS = ["Not material", "Explained by news", "Bad data", "Duplicate"];
const MOST_UNDONE = 1_000;
const NOTICE_MS = 12_000;
const DONE = {
  acknowledge: "Acknowledged",
  escalate: "Escalated",
  dismiss: "Dismissed",
  reopen: "Reopened",
  assign: "Assigned",
};
const RESTORING = {
  open: { action: "reopen" },
  acknowledged: { action: "acknowledge" },
  escalated: { action: "escalate" },
  dismissed: { action: "dismiss", reason: "Dismissed before, and restored by an undo" },
};

const undoable = []; // the latest last
let working = Promise.resolve();
let hiding;

function notify(text, { isProblem = false, canUndo = false } = {}) {
  const notice = document.getElementById("notice");
  const close = () => fill(notice);
  fill(
    notice,
    el(isProblem ? "span.problem" : "span", text),
    canUndo && button("Undo", undo),
    isProblem && button("Close", close),
  );
  clearTimeout(hiding);
  if (!isProblem) hiding = setTimeout(close, NOTICE_MS);
}

// One at a time, so that an undo cannot overtake what it undoes. Resolves to whether it worked.
function inTurn(failure, work) {
  working = working.then(work).then(
    () => (dispatchEvent(new Event("reviewed")), true),
    (error) => (notify(`${failure}: ${error.message}`, { isProblem: true }), false),
  );
  return working;
}

// `chosen` is `{ items }`, or `{ query, total }` for all that match.
export const reviewMany = (source, type, chosen, review) =>
  inTurn(`Could not ${review.action}`, async () => {
    const { collection, noun } = type;
    let { items, query, total = items.length } = chosen;
    // An undo needs to know how each one stood.
    if (!items && total <= MOST_UNDONE)
      ({ items } = await source[collection]({ ...query, limit: MOST_UNDONE }));
    const ids = items?.map((item) => item.id);
    const { reviewed } =
      ids?.length === 0
        ? { reviewed: 0 }
        : await source.reviewAll(collection, ids ? {} : query, { ...review, ids });
    const what = counted(reviewed, noun);
    if (items) undoable.push({ source, collection, items, review, what });
    else undoable.length = 0;
    const detail = review.reason
      ? `: ${review.reason}`
      : review.assignee
        ? ` to ${review.assignee}`
        : "";
    const left =
      reviewed < total ? ` Left alone: ${number(total - reviewed)} that changed meanwhile.` : "";
    notify(`${DONE[review.action]} ${what}${detail}.${left}`, { canUndo: Boolean(items) });
  });

const undo = () =>
  inTurn("Could not undo", async () => {
    if (!undoable.length) return notify("There is nothing to undo.");
    const { source, collection, items, review, what } = undoable.at(-1);
    const restoring = ({ status, assignee }) =>
      review.action === "assign" ? { action: "assign", assignee } : RESTORING[status];
    const groups = Map.groupBy(items, (item) => JSON.stringify(restoring(item)));
    for (const [former, group] of groups) {
      const ids = group.map((item) => item.id);
      await source.reviewAll(collection, {}, { ...JSON.parse(former), note: "Undo", ids });
    }
    undoable.pop();
    notify(`Restored ${what}.`);
  });

export const setUpUndo = () => onKeys(undefined, { u: undo });

export const stockReason = () =>
  REASONS.find((each) => each === localStorage.getItem("reason")) ?? REASONS[0];

export function reasonPicker() {
  const picker = select(
    "reason",
    REASONS.map((each) => [each, each]),
    stockReason(),
  );
  picker.addEventListener("change", () => localStorage.setItem("reason", picker.value));
  return picker;
}

// The list from which an item was opened, so that its page can move on to the next.
let opened = { links: [], from: "#/" };

export function leadsOn(body) {
  body.addEventListener("click", () => {
    const links = [...body.querySelectorAll("td.wide a")].map((link) => link.getAttribute("href"));
    opened = { links, from: location.hash || "#/" };
  });
}

// For an item's own page. Returns the line that tells of the keys.
export function dismissKey(source, type, latest, signal) {
  const moveOn = () => {
    const index = opened.links.indexOf(type.linkTo(latest().id));
    if (!signal.aborted)
      location.hash = index < 0 ? `#/${type.collection}` : (opened.links[index + 1] ?? opened.from);
  };
  let isBusy = false;
  async function dismiss() {
    if (isBusy || latest().merged_into) return;
    isBusy = true;
    const review = { action: "dismiss", reason: stockReason() };
    if (await reviewMany(source, type, { items: [latest()] }, review)) moveOn();
    else isBusy = false;
  }
  onKeys(signal, { d: dismiss, j: moveOn });
  return keyHelp({ d: `dismisses as “${stockReason()}” and moves on`, j: "skips" });
}

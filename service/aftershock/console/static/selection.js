// Choosing rows of a queue, or all that match, and the buttons that act on them.

import { reasonPicker, reviewMany, stockReason } from "./actions.js";
import { button, el, fill } from "./dom.js";
import { counted, number } from "./format.js";

// `listOf` gives the list, which is made after its selection.
export function rowSelection(source, type, listOf, queryOf) {
  const picked = new Map(); // by id, from any page, each as it was when it was picked
  let everything = null; // what `reviewMany` needs, while all that match are chosen
  let clearings = 0; // a change of filter clears it, and so makes a count on its way worthless
  const pageBox = el("input", { type: "checkbox", "aria-label": "Select this page" });
  const [told, problem] = [el("strong"), el("span.problem", { role: "alert" })];
  const owner = el("input", {
    size: 10,
    maxlength: 100,
    required: true,
    placeholder: "Name",
    "aria-label": "Assign to",
  });
  const reason = reasonPicker();
  reason.setAttribute("aria-label", "Reason for dismissing");
  const widen = button("", chooseEverything);
  const clearing = button("Clear", () => (clear(), refocus()));
  const acting = (label, action) => button(label, () => act(action));
  const assign = (event) => (event.preventDefault(), act("assign", { assignee: owner.value }));
  const actions = el(
    "fieldset.row",
    acting("Dismiss", "dismiss"),
    acting("Acknowledge", "acknowledge"),
    acting("Escalate", "escalate"),
    acting("Reopen", "reopen"),
    el("form.row", { onsubmit: assign }, owner, el("button", "Assign")),
  );
  const bar = el(
    ".row.toolbar",
    el(".row.grow", told, widen, clearing, problem),
    el(".row", reason, actions),
  );

  function draw() {
    const { items, total, body } = listOf();
    const isPicked = (item) =>
      everything ? item.seq < everything.query.before : picked.has(item.id);
    items.forEach((item, row) => (body.rows[row].querySelector("input").checked = isPicked(item)));
    const count = everything?.total ?? picked.size;
    pageBox.checked = items.length > 0 && items.every(isPicked);
    pageBox.indeterminate = !pageBox.checked && items.some(isPicked);
    fill(told, count ? `${number(count)} selected` : counted(total, type.noun));
    fill(widen, `Select all ${number(total)} that match`);
    [widen.hidden, clearing.hidden] = [Boolean(everything) || total < 2 || count >= total, !count];
    actions.disabled = !count;
  }

  // What is stored or revised from now on has a higher seq, and is left alone.
  async function chooseEverything() {
    try {
      const [turn, query, { items }] = [clearings, queryOf(), listOf()];
      const { history_seq } = await source.me();
      query.before = Math.min(
        query.before ?? Infinity,
        (await source.lastSeq(type.collection)) + 1,
      );
      const { total } = await source[type.collection]({ ...query, limit: 1, count: true });
      if (turn !== clearings) return;
      [everything, problem.textContent] = [{ items, query, total, history_seq }, ""];
      draw();
      clearing.focus();
    } catch (error) {
      problem.textContent = error.message;
    }
  }

  function clear() {
    [everything, clearings] = [null, clearings + 1];
    picked.clear();
    draw();
  }

  function pick(items, isOn) {
    if (everything) {
      picked.clear();
      for (const item of listOf().items)
        if (item.seq < everything.query.before) picked.set(item.id, item);
      everything = null;
    }
    for (const item of items) isOn ? picked.set(item.id, item) : picked.delete(item.id);
    draw();
  }

  // On what is selected or, if nothing is, on the `fallback` item.
  async function act(action, more = {}, fallback = null) {
    const items = picked.size ? [...picked.values()] : [fallback];
    const [chosen, before] = [
      everything ?? { items },
      { everything, picked: [...picked.values()] },
    ];
    clear();
    const review = { action, ...(action === "dismiss" && { reason: stockReason() }), ...more };
    const outcome = await reviewMany(source, type, chosen, review);
    if (!fallback) await listOf().show(listOf().page).then(refocus);
    if (outcome !== null) return;
    // The service did not take it, so the same choice can be tried again.
    pick(before.picked, true);
    everything = before.everything;
    draw();
  }

  // Its buttons are disabled or hidden once nothing is selected, and then lose the focus.
  function refocus() {
    if (document.activeElement === document.body || bar.contains(document.activeElement))
      dispatchEvent(new Event("refocus"));
  }

  let anchor = 0;
  pageBox.addEventListener("change", () => pick(listOf().items, pageBox.checked));
  return {
    bar,
    pageBox,
    draw,
    clear,
    act,
    isEmpty: () => !everything && !picked.size,
    forget: (id) => picked.delete(id),
    cell: () => el("td", el("input", { type: "checkbox", "aria-label": "Select" })),
    // With Shift, also the rows back to the last one that was clicked.
    onClick({ target, shiftKey }) {
      if (!target.matches("input")) return;
      const row = target.closest("tr").sectionRowIndex;
      const from = shiftKey ? anchor : row;
      pick(listOf().items.slice(Math.min(from, row), Math.max(from, row) + 1), target.checked);
      anchor = row;
    },
  };
}

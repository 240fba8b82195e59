// A list of alerts or of incidents, a page at a time. The service filters, sorts and counts.

import { button, el, empty, fill } from "./dom.js";
import { counted, number } from "./format.js";
import { itemTable, updateItems } from "./rows.js";

// `queryOf` is asked at each load. `selection` adds a column of boxes. `onLoad` is told of each page
// that is shown.
export function itemList(source, type, { queryOf, whyNone, size, page = 1, selection, onLoad }) {
  const [body, nothing, range] = [el("tbody"), empty(), el("span.faint.grow")];
  const problem = el("p.problem", { role: "alert" });
  const rows = itemTable(source, type, body, selection && [selection.pageBox]);
  const turn = (step) => async () => {
    await list.show(list.page + step);
    rows.scrollIntoView({ block: "nearest" });
  };
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const pager = el(".row.pager", range, previous, next);
  const list = Object.assign(el("", problem, rows, nothing, pager), {
    body,
    page,
    items: [],
    total: 0,
  });
  let [asked, drawn] = [0, 0];

  list.load = async () => {
    const [turn, offset] = [++asked, (list.page - 1) * size];
    let answer;
    try {
      answer = await source[type.collection]({ ...queryOf(), offset, limit: size, count: true });
    } catch (error) {
      if (turn === asked) problem.textContent = `This list is out of date. ${error.message}`;
      throw error;
    }
    if (turn < drawn) return;
    drawn = turn;
    const { items, total } = answer;
    const last = Math.max(Math.ceil(total / size), 1);
    if (list.page > last) return list.show(last);
    Object.assign(list, { items, total });
    updateItems(source, type, body, list.items, selection?.cell);
    problem.textContent = "";
    [rows.hidden, nothing.hidden, pager.hidden] = [!total, total > 0, last === 1];
    [previous.disabled, next.disabled] = [list.page === 1, list.page === last];
    fill(nothing, whyNone());
    fill(
      range,
      `${number(offset + 1)} to ${number(offset + items.length)} of ${counted(total, type.noun)}`,
    );
    onLoad?.();
  };

  // For another page or another query. Answers to the earlier ones are no longer wanted.
  list.show = (wanted) => {
    [list.page, drawn] = [wanted, asked + 1];
    return list.load().catch(() => {}); // it says so itself
  };
  return list;
}

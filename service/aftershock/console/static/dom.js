// Building the page. Strings only ever become text nodes, so no symbol or note can be markup.

export function el(selector, ...contents) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes.filter(Boolean));
  for (const content of contents.flat(Infinity)) {
    if (content?.constructor === Object) setAttributes(node, content);
    else if (isShown(content)) node.append(content);
  }
  return node;
}

export function fill(node, ...contents) {
  node.replaceChildren(...contents.flat(Infinity).filter(isShown));
}

// Like `fill`, for contents without listeners that are drawn again while someone uses them.
// What has not changed stays in place, so that no focus, click or selection is lost.
export function refresh(node, ...contents) {
  const focused = node.contains(document.activeElement) && document.activeElement;
  adopt(node, el("", contents));
  if (focused && !focused.isConnected) focusLink(node, focused.href);
}

function focusLink(node, href) {
  const links = [...node.querySelectorAll("a")];
  (links.find((link) => link.href === href) ?? links[0])?.focus({ preventScroll: true });
}

function adopt(node, model) {
  const wanted = [...model.childNodes];
  wanted.forEach((child, index) => {
    const old = node.childNodes[index];
    if (!old) node.append(child);
    else if (old.cloneNode().isEqualNode(child.cloneNode())) adopt(old, child);
    else old.replaceWith(child);
  });
  while (node.childNodes.length > wanted.length) node.lastChild.remove();
}

const isShown = (content) => content != null && content !== false;

function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") node.style.cssText = value;
    else if (isShown(value)) node.setAttribute(name, value === true ? "" : value);
  }
}

export const card = (title, ...contents) => el("section.card", el("h2", title), contents);
export const empty = (...words) => el("p.empty", words);
export const badge = (text, tone = "") => el(`span.badge.${tone}`, text);
export const button = (label, onclick) => el("button", { type: "button", onclick }, label);
export const field = (label, control) => el("label", label, control);

export function select(name, options, chosen) {
  const option = ([value, label]) => el("option", { value, selected: value === chosen }, label);
  return el("select", { name }, options.map(option));
}

export function facts(pairs) {
  const known = pairs.filter(([, value]) => isShown(value));
  return el(
    "dl",
    known.map(([name, value]) => [el("dt", name), el("dd", value)]),
  );
}

// A heading that starts with "#" is over numbers.
export function table(headings, body) {
  const heading = (text) => (text[0] === "#" ? el("th.number", text.slice(1)) : el("th", text));
  const head = el("thead", el("tr", headings.map(heading)));
  return el(".scroll", el("table", head, Array.isArray(body) ? el("tbody", body) : body));
}

// Rows that have not changed stay in place, and the focus stays on the row that had it.
export function updateRows(body, items, keyOf, cellsOf) {
  const rows = new Map([...body.rows].map((row) => [row.dataset.key, row]));
  const focused = body.contains(document.activeElement) && document.activeElement;
  const home = focused && focused.closest("tr");
  items.forEach((item, index) => {
    const row = rows.get(keyOf(item)) ?? el("tr", { "data-key": keyOf(item) });
    adopt(row, el("tr", cellsOf(item)));
    if (body.rows[index] !== row) body.insertBefore(row, body.rows[index] ?? null);
  });
  while (body.rows.length > items.length) body.deleteRow(-1);
  if (focused?.isConnected) focused.focus({ preventScroll: true });
  else if (home?.isConnected) focusLink(home, focused.href);
}

// Runs `work` at intervals until the view is left. A failure is left to the next turn.
export async function every(milliseconds, signal, work) {
  for (;;) {
    await pause(milliseconds);
    if (signal.aborted) return;
    if (!document.hidden) await work().catch(() => {});
  }
}

// Returns a function that asks for `work`, which runs at once unless it has just run. A slow turn
// is followed by as long a rest, so that a flood of news cannot keep the service busy.
export function throttled(milliseconds, signal, work) {
  let [isRunning, isWanted] = [false, false];
  return async () => {
    isWanted = true;
    if (isRunning) return;
    for (isRunning = true; isWanted && !signal.aborted;) {
      const started = performance.now();
      isWanted = false;
      await work().catch(() => {});
      await pause(Math.max(milliseconds, performance.now() - started));
    }
    isRunning = false;
  };
}

// Single keys, which do nothing while someone types. A held key repeats only if it is `j` or `k`.
export function onKeys(signal, actions) {
  const listener = (event) => {
    const isTyping = event.target.matches("input:not([type=checkbox]), select, textarea");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    if (!Object.hasOwn(actions, event.key) || (event.repeat && !"jk".includes(event.key))) return;
    event.preventDefault();
    actions[event.key]();
  };
  addEventListener("keydown", listener, { signal });
}

export function keyHelp(keys) {
  const told = ([key, does]) => el("span", el("kbd", key), ` ${does}`);
  return el(".row.faint.keys", Object.entries(keys).map(told));
}

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

// Says whether a view is following the service.
export function liveBadge() {
  const node = el("span", { role: "status" });
  node.show = (isUp) =>
    fill(node, isUp ? badge("live", "good") : badge("reconnecting", "critical"));
  return node;
}

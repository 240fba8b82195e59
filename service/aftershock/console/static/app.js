// The frame: which view the address names, the theme, and who is reviewing.

import { alertView } from "./alert.js";
import { analysisView } from "./analysis.js";
import { el, empty, fill } from "./dom.js";
import { graphView } from "./graph.js";
import { learnKinds } from "./kinds.js";
import { mutesView } from "./mutes.js";
import { place, queueView } from "./queue.js";
import { recording } from "./recording.js";
import { service } from "./service.js";
import { symbolView } from "./symbol.js";

const RETRY_MS = 3_000;
const embedded = document.getElementById("report");
const source = embedded ? recording(JSON.parse(embedded.textContent)) : service;
const hasTicks = !source.report?.analysis || source.report.symbols?.length > 0;
const pages = [
  source.report?.analysis && { path: "analysis", title: "Analysis", view: analysisView },
  hasTicks && { path: "alerts", title: "Alerts", view: queueView, viewOfOne: alertView },
  hasTicks && { path: "graph", title: "Contagion", view: graphView },
  source.isLive && { path: "mutes", title: "Mutes", view: mutesView },
  { path: "symbols", viewOfOne: symbolView },
].filter(Boolean);
const main = document.querySelector("main");
let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [, path, name, query] = location.hash.match(/^#?\/?([^/?]*)\/?([^?]*)\??(.*)/);
  const page = path ? pages.find((each) => each.path === path) : pages[0];
  const linkTo = (each) => (each.path === "alerts" ? `#/alerts?${place.query}` : `#/${each.path}`);
  const tab = (each) =>
    el("a", { href: linkTo(each), "aria-current": each === page && "page" }, each.title);
  fill(document.querySelector("nav"), pages.filter((each) => each.title).map(tab));
  document.title = `${page?.title ? `${page.title} · ` : ""}Aftershock`;
  let contents;
  try {
    const view = name ? page?.viewOfOne : page?.view;
    if (!view) throw Object.assign(new Error("There is no such page."), { status: 404 });
    await learnKinds(source);
    contents = await view(source, {
      name: decodeURIComponent(name),
      query: new URLSearchParams(query),
      signal,
    });
  } catch (error) {
    const isPassing = error.status >= 500;
    if (isPassing) setTimeout(() => signal.aborted || route(), RETRY_MS);
    contents = el(
      "section.card",
      empty(
        error.message,
        isPassing && " Trying again…",
        el("br"),
        el("a", { href: "#/" }, "Back to the start"),
      ),
    );
  }
  if (signal.aborted) return;
  fill(main, contents);
  scrollTo(0, 0);
  const resumed = main.querySelector("[data-resume]");
  resumed?.removeAttribute("data-resume");
  (resumed ?? main).focus({ preventScroll: !resumed });
  dispatchEvent(new Event("redraw"));
}

function setUpTheme() {
  const [system, button] = [
    matchMedia("(prefers-color-scheme: dark)"),
    document.getElementById("theme"),
  ];
  const apply = (theme) => {
    document.documentElement.dataset.theme = theme;
    button.textContent = theme === "dark" ? "Light theme" : "Dark theme";
    dispatchEvent(new Event("redraw"));
  };
  const usual = () =>
    (source.isLive && localStorage.getItem("theme")) || (system.matches ? "dark" : "light");
  system.addEventListener("change", () => apply(usual()));
  button.addEventListener("click", () => {
    apply(document.documentElement.dataset.theme === "dark" ? "light" : "dark");
    if (source.isLive) localStorage.setItem("theme", document.documentElement.dataset.theme);
  });
  apply(usual());
}

async function showSession() {
  const session = document.getElementById("session");
  if (!source.isLive) {
    const { command, files, version } = source.report;
    const named = files.length > 3 ? [...files.slice(0, 3), `${files.length - 3} more`] : files;
    return fill(session, el("span.faint", `${command} ${named.join(", ")} · version ${version}`));
  }
  const { token } = await source.me().catch(() => ({}));
  const oninput = ({ target }) => localStorage.setItem("analyst", target.value);
  const name = el("input", {
    size: 12,
    maxlength: 100,
    placeholder: "anonymous",
    value: source.analyst(),
    oninput,
  });
  fill(session, token ? el("span.faint", token) : el("label.inline", "Your name", name));
}

addEventListener("hashchange", route);
setUpTheme();
showSession();
route();

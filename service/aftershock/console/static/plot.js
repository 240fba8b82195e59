// Plotly in the console's colours.

import { el, empty } from "./dom.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Plotly reads a little HTML in its labels.
export const asText = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const axis = (more) => ({
  gridcolor: colour("rule"),
  linecolor: colour("rule"),
  zeroline: false,
  automargin: true,
  ...more,
});

// A figure is a function, because it is asked again when the theme changes. Null is no picture.
export function chart(
  description,
  height,
  signal,
  whyNone = "No prices are stored for this period.",
) {
  const node = el(".chart", {
    role: "img",
    "aria-label": description,
    style: `height: ${height}px`,
  });
  const listeners = {
    plotly_click: ({ points: [{ customdata: link }] }) => link && (location.hash = link),
  };
  let figure;
  const draw = async () => {
    if (!figure || !node.isConnected || signal.aborted) return;
    const { data, layout } = figure();
    const options = { responsive: true, displayModeBar: false };
    await Plotly.react(node, data, { ...usualLayout(), ...layout }, options);
    if (node.querySelector("svg")?.clientHeight !== height)
      Plotly.Plots.resize(node).catch(() => {});
    // Plotly gives a node its `on` when it first draws there.
    for (const [event, listener] of Object.entries(listeners)) {
      node.removeListener?.(event, listener);
      node.on?.(event, listener);
    }
  };
  addEventListener("redraw", draw, { signal });
  signal.addEventListener("abort", () => Plotly.purge(node));
  const nothing = empty(whyNone);
  const frame = el("", node, nothing);
  frame.on = (event, listener) => (listeners[event] = listener);
  frame.show = (next, newHeight = height) => {
    node.style.height = `${(height = newHeight)}px`;
    [figure, node.hidden, nothing.hidden] = [next, !next, Boolean(next)];
    requestAnimationFrame(draw);
    return frame;
  };
  return frame;
}

const usualLayout = () => ({
  paper_bgcolor: colour("card"),
  plot_bgcolor: colour("card"),
  font: { family: "system-ui, sans-serif", size: 12, color: colour("faint") },
  margin: { l: 10, r: 10, t: 28, b: 10 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  hovermode: "closest",
  uirevision: "kept",
});

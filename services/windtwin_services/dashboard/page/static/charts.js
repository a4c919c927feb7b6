// Draws figures with plotly. It reads HTML and templates in any text, so it is given no user's
// names: titles and legends are ordinary elements beside the chart.

import { h } from "./dom.js";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
/** After so long, the browser gets to paint and take clicks between two charts. */
const LONGEST_TASK_MS = 120;
let library = null;
let turn = 0;

/** `figure` has plotly's `data` and `layout`, and may have `onzoom(from, to)`. */
export const chart = (label, figure) =>
  h("div.chart", { role: "img", "aria-label": label, figure });

export function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const channels = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return `rgba(${channels},${opacity})`;
}

/** It is megabytes of script, so views without charts go without. Resolves to whether it came. */
function loadPlotly() {
  library ??= new Promise((resolve) => {
    const onerror = (event) => {
      event.target.remove();
      library = null;
      resolve(false);
    };
    const src = document.querySelector("meta[name=plotly]").content;
    document.head.append(h("script", { src, onload: () => resolve(true), onerror }));
  });
  return library;
}

/** Resolves to false if a later call has taken over. */
export async function drawCharts(root) {
  const [mine, nodes] = [++turn, [...root.querySelectorAll(".chart")]];
  const loaded = nodes.length === 0 || (await loadPlotly());
  if (mine !== turn) return false;
  root.classList.toggle("chartless", !loaded);
  // On a slow device an update may cut in, and those that it cut off go first.
  nodes.sort((a, b) => (a.turn ?? 0) - (b.turn ?? 0));
  let rested = performance.now();
  for (const node of loaded ? nodes : []) {
    node.turn = mine;
    if (node.isConnected) await draw(node);
    if (performance.now() > rested + LONGEST_TASK_MS) {
      await new Promise((resolve) => setTimeout(resolve));
      rested = performance.now();
    }
    if (mine !== turn) return false;
  }
  return true;
}

async function draw(node) {
  const { data, layout } = node.figure;
  const figure = JSON.stringify({ data, layout: themed(layout, node), config: CONFIG });
  if (figure === node.drawn) return;
  const first = node.drawn === undefined;
  node.drawn = figure;
  await Plotly.react(node, JSON.parse(figure));
  if (first && node.figure.onzoom) listen(node);
}

function listen(node) {
  node.on("plotly_doubleclick", () => node.figure.onzoom(null, null));
  node.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (!ends.every(Boolean)) return;
    node.drawn = null;
    node.figure.onzoom(...ends.map(utc));
  });
}

/** Plotly knows no zones, and leaves off a time's trailing zeros. */
function utc(text) {
  const given = text.replace(" ", "T").slice(0, 19);
  return `${given}${"0000-01-01T00:00:00".slice(given.length)}Z`;
}

function themed(layout, node) {
  const font = { family: getComputedStyle(node).fontFamily, size: 11, color: colour("soft") };
  const axis = { gridcolor: colour("grid"), linecolor: colour("line"), zeroline: false };
  // On a touch screen a drag must scroll the page.
  const zooms = Boolean(node.figure.onzoom) && matchMedia("(pointer: fine)").matches;
  const axes = !layout.polar && {
    xaxis: {
      ...axis,
      showgrid: false,
      showline: true,
      ticks: "outside",
      tickcolor: colour("line"),
      tickangle: 0,
      nticks: Math.max(3, Math.floor(node.clientWidth / 75)),
      fixedrange: !zooms,
      spikecolor: colour("soft"),
      spikethickness: -1,
      ...layout.xaxis,
    },
    yaxis: { ...axis, fixedrange: true, ticklabelstandoff: 4, ...layout.yaxis },
  };
  return {
    width: node.clientWidth,
    height: node.clientHeight,
    margin: { l: 54, r: 16, t: 8, b: 38 },
    font,
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    showlegend: false,
    dragmode: zooms && "zoom",
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("line"),
      font: { ...font, size: 12, color: colour("text") },
    },
    ...layout,
    ...axes,
  };
}

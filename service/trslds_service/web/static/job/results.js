// A fit's verdict, figures and downloads.

import { download, get, path, withQuery } from "../api.js";
import { scoreSection } from "./baselines.js";
import { action, alertLine, el, fill } from "../dom.js";
import { figure } from "./figure.js";
import { flowPanel } from "./flow.js";
import { field, filled, form, menu, textBox } from "../form.js";
import { counted, modelName } from "../words.js";

const LONGEST_TITLE = 300;
// Each figure's heading and description, and the label and example of each argument that the page offers.
const FIGURES = {
  splits: ["The splits", "Each split in the plane of its own normal", {}],
  tree: ["The tree", "The tree, with each node's occupancy, dwell time, time constants and periods", {}],
  segments: ["Leaves by trial", "The most probable leaf at each step of each trial", {}],
  rivals: ["Rival trees", "The most probable leaf under each tree, and the steps on which they agree", {}],
  states: [
    "States over time",
    "The nodes and the latent state over time, above the data",
    { trials: ["Trials", "such as 0, 4:7"], start: ["From step", "0"], stop: ["Up to step", ""] },
  ],
  bouts: ["For how long?", "The durations of each node's bouts", {}],
  loadings: ["Which channels?", "Each channel's loadings, its activity in each leaf, and its variance explained", {}],
  forecast: [
    "Forecast",
    "The end of a trial and its forecast, with bands",
    { trial: ["Trial", "0"], steps: ["Steps ahead", "30"] },
  ],
  traces: ["Traces", "Each chain's draws of the log joint and of the quantities that mix worst", {}],
};

function figureSection(fit, name, mode, signal) {
  const [heading, description, offered] = FIGURES[name];
  const drawn = figure(path`fits/${fit.id}/plots/${name}`, name, description, signal, { mode });
  const fields = Object.entries(offered).map(([key, [label, example]]) => field(key, label, textBox(example)));
  const redraw = (element) =>
    drawn.show(Object.fromEntries(filled(element).map(([key, text]) => [key, text.trim().replace(/[\s,]+/g, ",")])));
  const button = el("button", { "aria-label": `Draw ${name}` }, "Draw");
  drawn.showOrExplain();
  const controls = fields.length > 0 && form(redraw, el("div", { class: "row" }, fields, button));
  return [el("h2", {}, heading), controls, drawn.element];
}

function downloads(fit, dataName, mode) {
  const title = [...dataName].slice(0, LONGEST_TITLE).join("");
  const alert = alertLine();
  const files = [
    ["Report (HTML)", withQuery(path`fits/${fit.id}/report`, { title, mode }), "report.html"],
    ["States (CSV)", withQuery(path`fits/${fit.id}/states`, { format: "csv", mode }), "states.csv"],
    ["States (MATLAB)", withQuery(path`fits/${fit.id}/states`, { format: "mat", mode }), "states.mat"],
    ["Bouts (CSV)", withQuery(path`fits/${fit.id}/bouts`, { format: "csv", mode }), "bouts.csv"],
    ["Loadings (CSV)", withQuery(path`fits/${fit.id}/loadings`, { format: "csv", mode }), "loadings.csv"],
    ["Whole posterior (zip)", path`fits/${fit.id}/download`, `${fit.id}.zarr.zip`],
  ];
  const buttons = files.map(([label, url, name]) => action(label, alert, () => download(url, name)));
  return [el("h2", {}, "Take it with you"), el("div", { class: "row" }, buttons), alert];
}

function modeMenu(diagnostics) {
  const chains = (mode) => counted(diagnostics.mode.filter((each) => each === mode).length, "chain");
  return menu(diagnostics.coords.mode_number.map((mode) => [mode, `mode ${mode} (${chains(mode)})`]));
}

export async function resultsSection(fit, datasetId, title, signal) {
  const dataset = await get(path`datasets/${datasetId}`).catch(() => ({ id: datasetId }));
  const [diagnostics, tree] = await Promise.all([get(path`fits/${fit.id}/diagnostics`), get(path`fits/${fit.id}/tree`)]);
  const scoring = await scoreSection(fit, dataset);
  const [modes, body] = [modeMenu(diagnostics), el("div")];
  // In two dimensions, the flow shows the splits as they are.
  const needed = { splits: fit.latent_dim > 2 && tree.sharpness.some(Boolean), rivals: modes.length > 1 };
  const names = Object.keys(FIGURES).filter((name) => needed[name] ?? true);
  let showing;

  function show() {
    showing?.abort();
    showing = new AbortController();
    const live = AbortSignal.any([signal, showing.signal]);
    // Left open at first, so that the forecast pools the modes.
    const mode = modes.selectedIndex || null;
    fill(
      body,
      el("h2", {}, "The flow, coarse to fine"),
      flowPanel(fit, Math.max(...tree.depth), dataset.steps, mode, live),
      names.map((name) => figureSection(fit, name, mode, live)),
      downloads(fit, title, mode),
    );
  }

  modes.addEventListener("change", show);
  show();
  return [
    el("h2", {}, "Convergence"),
    el("p", {}, `All that follows is of the fit with ${modelName(fit)}.`),
    el(
      "div",
      { class: diagnostics.converged ? "verdict converged" : "verdict" },
      el("p", {}, diagnostics.verdict),
      el("p", {}, diagnostics.advice.replaceAll("`", "")),
    ),
    scoring,
    modes.length > 1 && el("div", { class: "row" }, field("mode", "Tree to show", modes)),
    body,
  ];
}

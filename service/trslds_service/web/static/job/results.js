// A fit's verdict, figures and downloads.

import { recall } from "../address.js";
import { download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, fill, successive } from "../dom.js";
import { field, menu } from "../form.js";
import { counted, modelName, plain } from "../words.js";
import { annotateForm } from "./annotations.js";
import { scoreSection } from "./baselines.js";
import { flowPanel } from "./flow.js";
import { section } from "./sections.js";

const LONGEST_TITLE = 300;
const BEFORE_FLOW = ["relate", "occupancy"];
const AFTER_FLOW = ["splits", "tree", "rivals", "segments", "states", "signal", "bouts", "loadings", "forecast", "traces"];

function downloads(fit, dataName, mode) {
  const title = [...dataName].slice(0, LONGEST_TITLE).join("");
  const alert = alertLine();
  const files = [
    ["Report (HTML)", withQuery(path`fits/${fit.id}/report`, { title, mode }), "report.html"],
    ["Whole posterior (zip)", path`fits/${fit.id}/download`, `${fit.id}.zarr.zip`],
  ];
  const buttons = files.map(([label, url, name]) => action(label, alert, () => download(url, name)));
  const help = "The report holds the verdict and every figure. The tables behind a figure are saved from beneath it.";
  return [el("h2", {}, "Take it with you"), el("p", { class: "help" }, help), el("div", { class: "row" }, buttons), alert];
}

function modeMenu(diagnostics) {
  const chains = (mode) => counted(diagnostics.mode.filter((each) => each === mode).length, "chain");
  return menu(diagnostics.coords.mode_number.map((mode) => [mode, `mode ${mode} (${chains(mode)})`]));
}

/** From the fit itself, which outlives its data set. */
function clockOf({ lengths, attrs }) {
  const steps = lengths.reduce((sum, length) => sum + length);
  const longest = lengths.reduce((most, length) => Math.max(most, length));
  return { step: attrs.bin_width ?? 1, unit: attrs.bin_width ? "s" : "steps", lengths, steps, longest };
}

function settledWords(asked, settled) {
  const worded = (value) => (value === null ? "balanced" : String(value).replaceAll(",", ", "));
  const open = Object.keys(asked).filter((name) => asked[name] === "auto" && name in settled);
  return open.length > 0 && ` Chosen from the data: ${open.map((name) => `${name} ${worded(settled[name])}`).join("; ")}.`;
}

export async function resultsSection(job, title, address, signal) {
  const ask = (query, given) => get(`${path`fits/${job.best}`}${query}`, given);
  const [fit, diagnostics, tree, firstStates, figures] = await Promise.all([
    ask(""),
    ask("/diagnostics"),
    ask("/tree"),
    ask("/states", { stop: 1 }),
    ask("/plots"),
  ]);
  const scoring = await scoreSection(job);
  const [modes, body, next] = [modeMenu(diagnostics), el("div"), successive(signal)];
  const modeField = field("mode", "Tree to show", modes);
  const clock = clockOf(firstStates);
  const annotating = annotateForm(fit, ({ annotations }) => {
    const added = annotations.find((each) => !fit.annotations.some((old) => old.name === each.name));
    if (added) address.set({ "relate.annotation": added.name });
    fit.annotations = annotations;
    figures.push("relate");
    annotating.open = false;
    show();
  });

  function show() {
    // Left open at first, so that the forecast pools the modes.
    const mode = modes.selectedIndex || null;
    address.set({ mode });
    const shown = { fit, mode, tree, height: Math.max(...tree.depth), clock, address, signal: next() };
    const sections = (names) => names.filter((name) => figures.includes(name)).map((name) => section(name, shown));
    fill(
      body,
      sections(BEFORE_FLOW),
      el("h2", {}, "The flow, coarse to fine"),
      flowPanel(shown),
      sections(AFTER_FLOW),
      downloads(fit, title, mode),
    );
  }

  modes.addEventListener("change", show);
  recall(address, [modes]);
  show();
  return [
    el("h2", {}, "Convergence"),
    el("p", {}, `All that follows is of the fit with ${modelName(fit)}.`, settledWords(job.options, fit.options)),
    el(
      "div",
      { class: diagnostics.converged ? "verdict converged" : "verdict" },
      el("p", {}, diagnostics.verdict),
      el("p", {}, plain(diagnostics.advice)),
    ),
    modes.length > 1 && el("div", { class: "row" }, modeField),
    annotating,
    scoring,
    body,
  ];
}

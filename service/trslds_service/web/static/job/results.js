// A fit's verdict, figures and downloads.

import { recall } from "../address.js";
import { download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, fill, successive } from "../dom.js";
import { field, menu } from "../form.js";
import { modelName, plain } from "../words.js";
import { annotateForm } from "./annotations.js";
import { scoreSection } from "./baselines.js";
import { flowPanel } from "./flow.js";
import { place } from "./place.js";
import { section } from "./sections.js";

const LONGEST_TITLE = 300;
const STILL_OF_ALL = "The verdict, the tree and the table beside the flow are always of all.";
const BEFORE_FLOW = ["by-recording", "sharing", "relate", "decode", "occupancy"];
const AFTER_FLOW = ["splits", "tree", "segments", "states", "signal", "bouts", "loadings", "forecast", "perturb", "traces", "check"];

function downloads(fit, dataName, scope, address) {
  const title = [...dataName].slice(0, LONGEST_TITLE).join("");
  const alert = alertLine();
  // The score is of the whole fit.
  const report = () => withQuery(path`fits/${fit.id}/report`, { ...scope, title, dataset: scope.recording ? null : address.get("scored") });
  const buttons = [
    action("Report (HTML)", alert, () => download(report(), "report.html")),
    action("Whole posterior (zip)", alert, () => download(path`fits/${fit.id}/download`, `${fit.id}.zarr.zip`)),
  ];
  const help = "The report holds the verdict, every figure and any score from below. The tables behind a figure are saved from beneath it.";
  return [el("h2", {}, "Take it with you"), el("p", { class: "help" }, help), el("div", { class: "row" }, buttons), alert];
}

/** From the fit itself, which outlives its data set. */
function clockOf({ lengths, attrs }) {
  const steps = lengths.reduce((sum, length) => sum + length);
  const longest = lengths.reduce((most, length) => Math.max(most, length));
  const { bin_width, origin } = attrs;
  return { step: bin_width ?? 1, unit: bin_width ? "s" : "steps", origin, lengths, steps, longest };
}

/** Those of the user come first, so that they are the ones that open. */
function annotationsOf(fit, { recording }) {
  const isMembership = ({ name }) => fit.recordings.length > 0 && name === "recording";
  return [...fit.annotations.filter((each) => !isMembership(each)), ...(recording ? [] : fit.annotations.filter(isMembership))];
}

function settledWords(asked, settled) {
  const worded = (value) => String(value).replaceAll(",", ", ");
  const open = Object.keys(asked).filter((name) => asked[name] === "auto" && name in settled && settled[name] !== "auto");
  return open.length > 0 && ` Chosen from the data: ${open.map((name) => `${name} ${worded(settled[name])}`).join("; ")}.`;
}

export async function resultsSection(job, title, address, signal) {
  const ask = (query, given) => get(`${path`fits/${job.best}`}${query}`, given);
  const [fit, diagnostics, tree, scoring] = await Promise.all([ask(""), ask("/diagnostics"), ask("/tree"), scoreSection(job, address)]);
  const [body, saving, alert, next] = [el("div"), el("div"), alertLine(), successive(signal)];
  const [height, repeating] = [Math.max(...tree.depth), diagnostics.settled.lastIndexOf(true)];
  const recordings = menu([["", "all together"], ...fit.recordings.map(({ name }) => [name, name])]);
  const choice = field("recording", "Recording to show", recordings, STILL_OF_ALL);
  const showAgain = () => show().catch((error) => (alert.textContent = error.message));
  const annotating = annotateForm(fit, ({ annotations }, ofRecordings) => {
    const added = annotations.find((each) => !fit.annotations.some((old) => old.name === each.name));
    if (added) address.set({ [ofRecordings ? "by-recording.group" : "relate.annotation"]: added.name });
    fit.annotations = annotations;
    annotating.open = false;
    showAgain();
  });

  async function show() {
    const [scope, live] = [{ recording: recordings.value || null }, next()];
    address.set(scope);
    for (const part of [alert, saving, body]) fill(part);
    const [firstStates, figures] = await Promise.all([ask("/states", { ...scope, stop: 1 }), ask("/plots", scope)]);
    if (live.aborted) return;
    const [clock, annotations] = [clockOf(firstStates), annotationsOf(fit, scope)];
    const shown = { fit, scope, tree, height, opening: repeating || height, clock, annotations, address, signal: live };
    const offered = (name) => figures.includes(name) && (name !== "relate" || annotations.length > 0);
    // Figures are drawn in the order in which they are made, so the one that a link is about is made first.
    const at = [...BEFORE_FLOW, ...AFTER_FLOW].find((name) => name === address.get("at") && offered(name));
    const first = at && section(at, shown);
    const sections = (names) => names.filter(offered).map((name) => place(name, address, name === at ? first : section(name, shown)));
    const flow = () => place("vector-field", address, el("h2", {}, "The flow, coarse to fine"), flowPanel(shown));
    fill(saving, downloads(fit, title, scope, address));
    fill(body, sections(BEFORE_FLOW), flow(), sections(AFTER_FLOW));
  }

  recordings.addEventListener("change", showAgain);
  recall(address, [recordings]);
  await show();
  return [
    el("h2", {}, "What can be quoted?"),
    el("p", {}, `All that follows is of the fit with ${modelName(fit)}.`, settledWords(job.options, fit.options)),
    el(
      "div",
      { class: height > 0 && repeating === height ? "verdict quotable" : "verdict" },
      el("p", {}, diagnostics.verdict),
      el("p", {}, plain(diagnostics.advice)),
    ),
    el("div", { class: "row" }, recordings.length > 1 && choice),
    alert,
    annotating,
    saving,
    place("score", address, scoring),
    body,
  ];
}

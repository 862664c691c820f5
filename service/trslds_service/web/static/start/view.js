// The first view: choose data, see what was read, and start a job.

import { get, path } from "../api.js";
import { alertLine, el, facts, fill } from "../dom.js";
import { counted, number } from "../words.js";
import { fileForm } from "./file.js";
import { annotationQuestion, doubts, noted } from "./notes.js";
import { optionsForm } from "./options.js";
import { exampleForm, storedForm } from "./stored.js";

const NAMES_SHOWN = 12;

function listed(names) {
  const shown = names.slice(0, NAMES_SHOWN).map((name, place) => [place ? ", " : "", el("bdi", {}, name)]);
  return [shown, names.length > NAMES_SHOWN && ", …"];
}

function named(names) {
  if (names.every((name, place) => name === String(place))) return String(names.length || "none");
  return [`${names.length}: `, listed(names)];
}

function annotated({ name, per, kind, labels }) {
  const what = kind === "labels" ? [`a label for each ${per} (`, listed(labels.map(String)), ")"] : `a value for each ${per}`;
  return el("div", {}, el("bdi", {}, name), ": ", what);
}

function whatWasRead(dataset) {
  const lengths = dataset.lengths.toSorted((one, other) => one - other);
  const shortest = lengths[0] === lengths.at(-1) ? "" : `${lengths[0].toLocaleString("en")} to `;
  return facts({
    Name: dataset.name,
    Trials: `${dataset.trials.toLocaleString("en")}, of ${shortest}${counted(lengths.at(-1), "step")}`,
    Channels: named(dataset.channel_names),
    Inputs: named(dataset.input_names),
    Annotations: dataset.annotations.length ? dataset.annotations.map(annotated) : "none",
    "Bin width": dataset.bin_width === null ? "unknown, so times will be in steps" : `${number(dataset.bin_width)} s`,
    Missing: `${number(100 * dataset.missing)}%`,
    Emission: dataset.emission.replace("_", " "),
    ...noted(dataset.notes),
  });
}

export async function startView(signal, address) {
  const [heading, summary, alert] = [el("h2", { tabindex: -1 }, "2. Check what was read"), el("div"), alertLine()];
  const options = optionsForm(() => dataset, address);
  const next = el("div", { hidden: true }, heading, summary, el("h2", {}, "3. Choose the model"), options.element);
  const earlier = address.get("dataset");
  const [file, stored] = [fileForm(choose, earlier, signal), storedForm(choose)];
  const explain = (error) => void (alert.textContent = error.message);
  let dataset = null;

  function show(chosen) {
    dataset = chosen;
    next.hidden = !chosen;
    address.set({ dataset: chosen?.id });
    if (!chosen) return;
    const reread = file.rereader(chosen);
    const question = reread && !chosen.annotations.length && annotationQuestion(reread);
    fill(summary, whatWasRead(chosen), doubts(chosen.notes, reread), question);
  }

  function choose(chosen, suggestions = {}) {
    alert.textContent = "";
    show(chosen);
    if (!chosen) return;
    options.suggest(suggestions);
    stored.refresh().catch(explain);
    heading.focus();
  }

  const [examples] = await Promise.all([
    get(path`examples`),
    stored.refresh(),
    earlier && get(path`datasets/${earlier}`).then(show, explain),
  ]);
  return [
    el("h1", {}, "Fit a recording"),
    el("p", {}, "Describe its dynamics as a tree of linear systems, from one for the whole to one for each regime."),
    el("h2", {}, "1. Choose the data"),
    file.element,
    exampleForm(examples.items, choose),
    stored.element,
    alert,
    next,
  ];
}

// The first view: choose data, see what was read, and start a job.

import { get, path } from "../api.js";
import { el, facts, fill } from "../dom.js";
import { doubts, noted } from "./notes.js";
import { optionsForm } from "./options.js";
import { exampleForm, fileForm, storedForm } from "./sources.js";
import { counted, number } from "../words.js";

const NAMES_SHOWN = 12;

function named(names) {
  if (names.every((name, place) => name === String(place))) return String(names.length || "none");
  const shown = names.slice(0, NAMES_SHOWN).map((name, place) => [place ? ", " : "", el("bdi", {}, name)]);
  return [`${names.length}: `, shown, names.length > NAMES_SHOWN && ", …"];
}

function whatWasRead(dataset) {
  const lengths = dataset.lengths.toSorted((one, other) => one - other);
  const shortest = lengths[0] === lengths.at(-1) ? "" : `${lengths[0].toLocaleString("en")} to `;
  return facts({
    Name: dataset.name,
    Trials: `${dataset.trials.toLocaleString("en")}, of ${shortest}${counted(lengths.at(-1), "step")}`,
    Channels: named(dataset.channel_names),
    Inputs: named(dataset.input_names),
    "Bin width": dataset.bin_width === null ? "unknown, so times will be in steps" : `${number(dataset.bin_width)} s`,
    Missing: `${number(100 * dataset.missing)}%`,
    Emission: dataset.emission.replace("_", " "),
    ...noted(dataset.notes),
  });
}

export async function startView(signal) {
  const [examples, stored] = await Promise.all([get(path`examples`), get(path`datasets`, { limit: 200 })]);
  let dataset = null;
  const heading = el("h2", { tabindex: -1 }, "2. Check what was read");
  const summary = el("div");
  const options = optionsForm(() => dataset);
  const next = el("div", { hidden: true }, heading, summary, el("h2", {}, "3. Choose the model"), options);

  function choose(chosen, { latentSize, reread } = {}) {
    dataset = chosen;
    next.hidden = !chosen;
    if (!chosen) return;
    fill(summary, whatWasRead(chosen), doubts(chosen.notes, reread));
    if (latentSize) options.elements.latent_dim.value = latentSize;
    options.dispatchEvent(new Event("input"));
    heading.focus();
  }

  return [
    el("h1", {}, "Fit a recording"),
    el("p", {}, "Describe its dynamics as a tree of linear systems, from one for the whole to one for each regime."),
    el("h2", {}, "1. Choose the data"),
    fileForm(choose, signal),
    exampleForm(examples.items, choose),
    stored.items.length > 0 && storedForm(stored.items, choose),
    next,
  ];
}

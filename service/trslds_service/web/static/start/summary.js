// What was read from each recording.

import { el, facts } from "../dom.js";
import { counted, datasetLabel, number } from "../words.js";
import { annotationQuestion, doubts, noted } from "./notes.js";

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

/** `rereader` gives the way to read a data set's file again, or null. */
export function summaries(datasets, rereader, leaveOut) {
  const parts = datasets.map((dataset) => {
    const [read, warnings] = [whatWasRead(dataset), doubts(dataset.notes, rereader(dataset))];
    if (datasets.length === 1) return [read, warnings];
    const button = el("button", { class: "small", onclick: () => leaveOut(dataset) }, "Leave it out");
    const folded = el("details", {}, el("summary", {}, datasetLabel(dataset)), read);
    return el("div", { role: "group", "aria-label": dataset.name }, el("div", { class: "recording" }, folded, button), warnings);
  });
  const reread = datasets.filter((each) => !each.annotations.length).map(rereader).find(Boolean);
  return [parts, reread && annotationQuestion(reread)];
}

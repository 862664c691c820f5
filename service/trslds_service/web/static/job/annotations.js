// What a fit's nodes have to do with the user's own labels, and how to add labels to a fit.

import { Problem, get, path, post, remove } from "../api.js";
import { action, alertLine, el, fill, table } from "../dom.js";
import { field, filled, folded, form, textBox } from "../form.js";
import { send } from "../start/file.js";
import { readingFields } from "../start/reading.js";
import { number } from "../words.js";
import { entriesOf } from "./entries.js";

const MOST_DEPTHS = 5;
const ABOUT_LINES = "Numbers stay numbers, and an empty line is missing.";

/** The finding in words, and the score at each depth. */
export async function relation({ fit, scope, height }, { annotation, depth = height }) {
  const coarse = [...Array(Math.min(height, MOST_DEPTHS)).keys()].slice(1);
  const depths = [...new Set([...coarse, Number(depth), height])].sort((one, other) => one - other);
  const answers = await Promise.all(depths.map((at) => get(path`fits/${fit.id}/relate/${annotation}`, { ...scope, depth: at })));
  const { summary, attrs } = answers[depths.indexOf(Number(depth))];
  const rows = answers.map(({ attrs, coords, score, chance, p }) => [
    `depth ${attrs.depth}`,
    String(coords.node.length),
    number(score, 2),
    number(chance, 2),
    number(p),
  ]);
  return [
    el("p", {}, summary),
    rows.length > 1 && [
      table("The score at each depth", "numbers", ["", "nodes", `held-out ${attrs.measure}`, "by chance", "p"], rows),
      el("p", { class: "help" }, "The depth at which the score rises holds the split that matters."),
    ],
  ];
}

/** `added` is called with the fit as it is after any change, and whether there was one entry for each recording. */
export function annotateForm(fit, added) {
  const [names, file, pasted] = [textBox(), el("input", { type: "file" }), el("textarea", { rows: 4 })];
  const [status, url] = [el("p", { class: "help", "aria-live": "polite" }), path`fits/${fit.id}/annotations`];
  const [present, alert] = [el("div", { class: "row" }), alertLine()];

  /** Null if the user would rather keep what has one of these names. The fit is asked, since another tab may have added it. */
  async function add(body, newNames) {
    const taken = (await get(path`fits/${fit.id}`)).annotations.filter(({ name }) => newNames.includes(name));
    const question = `This fit already has ${taken.map(({ name }) => `“${name}”`).join(", ")}. Replace it?`;
    return taken.length && !confirm(question) ? null : post(url, body);
  }

  // The service matches labels to steps as it reads a recording, so the file passes through a data set.
  async function fromFile(element) {
    const options = filled(element).filter(([name]) => name !== "entries");
    const { id, annotations } = await send(file.files[0], options, status);
    return add({ dataset: id }, annotations.map(({ name }) => name)).finally(() => remove(path`datasets/${id}`));
  }

  function fromText(lines, ofRecordings) {
    const entries = ofRecordings ? fit.recordings.flatMap(({ trials }, at) => Array(trials).fill(lines[at])) : lines;
    const name = names.value.trim();
    return add({ annotations: { [name]: entries } }, [name.replace(/(?<=.):(labels|values)$/, "")]);
  }

  async function submit(element) {
    if (!names.value.trim()) throw new Problem("Give a name first.", 422, "annotations");
    if (file.files.length > 0 === (pasted.value.trim() !== "")) {
      throw new Problem("Either choose the file or paste the entries.", 422, "entries");
    }
    const lines = entriesOf(pasted.value, names.value.trim());
    const ofRecordings = !file.files.length && lines.length === fit.recordings.length;
    const now = await (file.files.length ? fromFile(element) : fromText(lines, ofRecordings));
    if (!now) return;
    element.reset();
    options.dispatchEvent(new Event("input"));
    list(now);
    added(now, ofRecordings);
  }

  async function discard(name) {
    if (!confirm(`Remove “${name}” from this fit?`)) return;
    const now = await post(url, { annotations: { [name]: null } });
    list(now);
    added(now, false);
    element.querySelector("summary").focus();
  }

  // Which recording a trial is of is no label of the user's.
  function list({ annotations, recordings }) {
    const own = annotations.filter(({ name }) => !(recordings.length && name === "recording"));
    fill(present, own.map(({ name }) => action(["Remove “", el("bdi", {}, name), "”"], alert, () => discard(name), { class: "small" })));
  }

  const recordings = fit.recordings.length ? `each recording (${fit.recordings.map((each) => each.name).join(", ")}), ` : "";
  const fields = el(
    "div",
    { class: "fields" },
    field("annotations", "Name", names, "The variable or column in the file, or your own name for what you paste."),
    field("file", "The fitted recording", file, "Give the options that it was first read with, if it needed any."),
    field("entries", "Or paste the entries", pasted, `One line for ${recordings}each trial or each step. ${ABOUT_LINES}`),
  );
  const options = folded("How to read the file", el("div", { class: "fields" }, readingFields("annotations")));
  const element = el(
    "details",
    {},
    el("summary", {}, "Add behaviour labels, conditions or values, or remove some"),
    el("p", { class: "help" }, "They show what the leaves mean. The fit stays as it is."),
    form(submit, fields, options, el("button", {}, "Add them"), status),
    present,
    alert,
  );
  list(fit);
  return element;
}

// What a reading used and left out, and the questions that it leaves open.

import { Problem } from "../api.js";
import { el } from "../dom.js";
import { filled, form } from "../form.js";
import { postedTo } from "../schema.js";
import { plain } from "../words.js";
import { optionField } from "./options.js";

const KINDS = { used: "Used", left_out: "Left out" };

/** Entries for a list of facts. */
export function noted(notes) {
  const lines = (kind) => notes.filter((note) => note.kind === kind).map((note) => el("div", {}, plain(note.text)));
  const entries = Object.entries(KINDS).map(([kind, label]) => [label, lines(kind)]);
  return Object.fromEntries(entries.filter(([, items]) => items.length));
}

/** Each warning, with a field for its answer if the file can be read again. */
export function doubts(notes, reread) {
  const warnings = notes.filter((note) => note.kind === "warning");
  return warnings.map((note) =>
    el(
      "div",
      { class: "notice", role: "group", "aria-label": "A doubt about the reading" },
      el("p", {}, el("strong", {}, "Check this: "), plain(note.text), "."),
      reread && note.option && question(note.option, reread),
    ),
  );
}

export function annotationQuestion(reread) {
  const about =
    "Does the file hold behaviour labels, trial conditions or values such as speed? Name their variables or columns, " +
    "and the results will say how the leaves relate to them. The fit itself never sees them.";
  return el("div", { role: "group", "aria-label": "Annotations" }, el("p", {}, about), question("annotations", reread));
}

function question(name, reread) {
  async function submit(element) {
    if (!filled(element).length) throw new Problem("Give a value first.", 422, name);
    reread.read();
  }
  const row = el("div", { class: "row" }, optionField(name, postedTo("/v1/datasets")[name], name, ""));
  row.append(el("button", {}, "Read the file with this"));
  // So that an answer counts even if the next button that is pressed is another.
  row.addEventListener("input", ({ target }) => reread.type(name, target.value));
  return form(submit, row);
}

// The options of reading, and which files they were given for.

import { el } from "../dom.js";
import { controlsOf, field, folded } from "../form.js";
import { postedTo } from "../schema.js";
import { optionField } from "./options.js";

const ABOUT =
  "A clear file needs none of these. Each file keeps its own, so they are cleared for a new one. Enter in any field reads " +
  "the file again. The new reading replaces the last, unless a job uses that. Files that are chosen together are read alike.";

const identity = (file) => JSON.stringify([file.name, file.size, file.lastModified]);

const keyOf = (fileIdentity) => `trslds-read-with ${fileIdentity}`;

// Storage holds only text, so a file of inputs stands there as its identity, and is kept here until a reload.
const inputsFiles = new Map();

export function listOf(files) {
  const carrier = new DataTransfer();
  for (const file of files) carrier.items.add(file);
  return carrier.files;
}

export function readingFields(...without) {
  const { file, more_files, inputs_file, ...options } = postedTo("/v1/datasets");
  return Object.entries(options).map(([name, schema]) => !without.includes(name) && optionField(name, schema));
}

function textOf(control) {
  if (control.type !== "file") return control.value.trim() && control.value;
  const [file] = control.files;
  if (file) inputsFiles.set(identity(file), file);
  return file ? identity(file) : "";
}

export function readingOptions(address) {
  const inputsFile = el("input", { type: "file" });
  const inputsField = field("inputs_file", "inputs_file", inputsFile, postedTo("/v1/datasets").inputs_file.description);
  const fields = el("div", { class: "fields" }, readingFields(), inputsField);
  const element = folded("How to read the file", el("p", { class: "help" }, ABOUT), fields, el("button", {}, "Read the file again"));
  const controls = controlsOf(element);
  // `files` are those that the options speak of. `applied` is how the chosen data were read, and `typed` names the
  // options that were given since. `cleared` is what the last change of files took away.
  let { shown = {}, files = [], applied = {}, typed = [], cleared = {} } = address.recalled("reading") ?? {};

  const values = () => Object.fromEntries(controls.map((control) => [control.name, textOf(control)]).filter(([, text]) => text));
  const only = (given, isWanted) => Object.fromEntries(Object.entries(given).filter(([name]) => isWanted(name)));
  /** `given`, but for what has been typed since the last reading. */
  const withTyped = (given) => ({ ...only(given, (name) => !typed.includes(name)), ...only(values(), (name) => typed.includes(name)) });
  const changed = () => controls.filter((control) => textOf(control) !== (applied[control.name] ?? "")).map(({ name }) => name);
  const keep = () => address.keep("reading", { shown: values(), files, applied, typed, cleared });

  function show(given) {
    for (const control of controls) {
      if (control === inputsFile) control.files = listOf([inputsFiles.get(given.inputs_file) ?? []].flat());
      else control.value = given[control.name] ?? "";
    }
    element.dispatchEvent(new Event("input"));
  }

  element.addEventListener("input", ({ target }) => {
    if (target.name && !typed.includes(target.name)) typed.push(target.name);
    keep();
  });
  // A reload loses a file of inputs, and that is no change of mind.
  if (!inputsFiles.has(applied.inputs_file)) delete applied.inputs_file;
  show(shown);

  return {
    element,
    values,
    /** The [name, value] pairs of an upload. */
    pairs: () => Object.entries(values()).map(([name, text]) => [name, name === "inputs_file" ? inputsFiles.get(text) : text]),
    /** The names of the options that differ from those that the chosen data were read with. */
    changed,
    /** The names of the options that the last change of files took away. */
    cleared: () => Object.keys(cleared),

    type(name, text) {
      const control = controls.find((each) => each.name === name);
      Object.assign(control, { value: text }).dispatchEvent(new Event("input", { bubbles: true }));
    },

    bringBack() {
      const given = { ...values(), ...cleared };
      cleared = {};
      show(given);
    },

    /** What was said of one file must not be applied to the next, even one of the same name. The result undoes this. */
    turnTo(chosen) {
      const [before, earlier] = [values(), { files, cleared }];
      if (chosen.length && chosen.every((file) => files.includes(identity(file)))) return () => {};
      files = chosen.map(identity);
      const [own, ...others] = new Set(files.map((each) => sessionStorage.getItem(keyOf(each))));
      const given = withTyped(JSON.parse((!others.length && own) || "{}"));
      // Where the fields were emptied for another recording, the offer is of what they held before that.
      cleared = only(earlier.files.length ? before : { ...cleared, ...before }, (name) => !(name in given));
      show(given);
      return () => {
        ({ files, cleared } = earlier);
        show(withTyped(before));
      };
    },

    /** These files were read with these options. With no files, the chosen data are of a kind that takes none. */
    settle(chosen = [], given = values()) {
      for (const file of chosen) sessionStorage.setItem(keyOf(identity(file)), JSON.stringify(given));
      applied = given;
      if (chosen.length) [files, typed] = [chosen.map(identity), changed()];
      keep();
    },
  };
}

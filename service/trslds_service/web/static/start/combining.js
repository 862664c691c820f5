// How several recordings are joined for one fit.

import { recall } from "../address.js";
import { Problem } from "../api.js";
import { el, fill } from "../dom.js";
import { field, menu, menuOptions } from "../form.js";

// There is no default, since two days' units may have the same numbers and yet be different neurons.
const CHANNELS = [
  ["", "Choose…"],
  ["by_name", "The same, matched by name"],
  ["separate", "Each has its own"],
];
const ABOUT_CHANNELS =
  "Match by name for identified neurons or body parts; a recording may lack some. With new neurons every day, each has its own.";
const ABOUT_ALIGNING =
  "Labels that mean the same in every recording, such as the trials' conditions. Dynamics alone can swap two conditions.";

function sharedLabels(datasets) {
  const labelled = datasets.map(({ annotations }) => annotations.filter((each) => each.kind === "labels").map((each) => each.name));
  return (labelled[0] ?? []).filter((name) => labelled.every((names) => names.includes(name)));
}

export function combiningFields(address) {
  const [channels, aligning] = [menu(CHANNELS), menu([])];
  const aligningField = field("align_by", "Align them by", aligning, ABOUT_ALIGNING);
  const element = el("div", { class: "fields" }, field("combine", "The recordings' channels", channels, ABOUT_CHANNELS), aligningField);
  let ids = [];

  // A disabled field is not sent.
  function showWhatApplies() {
    element.hidden = channels.disabled = ids.length < 2;
    aligningField.hidden = aligning.disabled = element.hidden || channels.value !== "separate";
  }
  channels.addEventListener("input", showWhatApplies);

  return {
    element,
    offer(datasets) {
      ids = datasets.map((each) => each.id);
      const choices = [["", "their dynamics alone"], ...sharedLabels(datasets).map((name) => [name, name])];
      fill(aligning, menuOptions(choices));
      recall(address, [aligning]);
      showWhatApplies();
    },
    /** A job's `dataset`. */
    source() {
      if (ids.length === 1) return ids[0];
      if (!channels.value) throw new Problem("Say whether the recordings have the same channels.", 422, "combine");
      return ids;
    },
  };
}

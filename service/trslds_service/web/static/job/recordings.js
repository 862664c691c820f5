// Combined recordings: whether they can be compared, and the numbers behind their figure.

import { get, path } from "../api.js";
import { el, table } from "../dom.js";
import { nodeName, number } from "../words.js";

const ABOUT_GROUPS =
  'To compare groups, such as strains, add labels above with a line for each recording. Labels named "animal" say which ' +
  "recordings are of one animal.";

function alignmentTable({ coords, pinned, margin, frame_sd, shared_channels }) {
  const evidence = margin.every((each) => each === null)
    ? { "channels that others have too": shared_channels }
    : { "lead over the next best frame (standard errors)": margin, "spread of the frame (standard deviations)": frame_sd };
  const rows = coords.recording.map((name, at) => [
    el("bdi", {}, name),
    pinned[at] ? "yes" : "no",
    ...Object.values(evidence).map((column) => number(column[at])),
  ]);
  return table("Alignment", "numbers", ["recording", "pinned", ...Object.keys(evidence)], rows);
}

function occupancyTable({ coords, leaf, occupancy, dwell }, unit) {
  const cell = (share, time) => `${number(100 * share, 0)}%${time === null ? "" : ` (${number(time)} ${unit})`}`;
  const rows = coords.recording.map((name, at) => [
    el("bdi", {}, name),
    ...coords.node.map((_, which) => cell(occupancy[at][which], dwell[at][which])),
  ]);
  const heads = ["recording", ...coords.node.map((node, at) => nodeName(node, leaf[at]))];
  return table("Occupancy and dwell time by recording", "numbers", heads, rows);
}

export async function comparison({ fit, scope, clock }, { depth }) {
  const [alignment, answer] = await Promise.all([
    get(path`fits/${fit.id}/alignment`, scope),
    get(path`fits/${fit.id}/by-recording`, { ...scope, depth }),
  ]);
  return [
    el("p", {}, "A leaf means the same in two recordings only if both are pinned to the shared latent frame."),
    alignment.warning !== "" && el("div", { class: "notice" }, el("p", {}, alignment.warning)),
    alignmentTable(alignment),
    el("h3", {}, "Share of the time (and dwell time)"),
    occupancyTable(answer, clock.unit),
    el("p", { class: "help" }, ABOUT_GROUPS),
  ];
}

// The flow, with a slider from the root to the leaves.

import { recall, remember } from "../address.js";
import { download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, fill, table } from "../dom.js";
import { field, menu } from "../form.js";
import { counted, nodeName, number } from "../words.js";
import { figure } from "./figure.js";

const MOST_PREPARED = 6;
const MOST_AXES = 8;
const MOST_COLOURS = 8;
const ABOUT = "Support is the share of the chains that found the node. The time constant is that of the largest eigenvalue, with its 90% interval.";

/** Of a node's largest eigenvalue. A bound is null where the rate may have either sign. */
function timeConstant(dynamics, at, recorded) {
  const [value, ...bounds] = ["", "_lower", "_upper"].map((end) => dynamics[`time_constant${end}`][at][0]);
  if (value === null || Math.abs(value) > recorded) return "longer than the recording";
  const [low, high] = bounds.map((bound) => Math.abs(bound ?? Infinity)).sort((one, other) => one - other);
  const trend = high === Infinity ? ", may grow or decay" : value < 0 ? ", grows" : "";
  return `${number(Math.abs(value))} (${number(low)} ${high > recorded ? "or more" : `to ${number(high)}`}${trend})`;
}

const doubt = (firm) => (firm ? "" : ", not firm");

function nodeTable(dynamics, { step, steps, unit }) {
  const recorded = step * steps;
  const rows = dynamics.coords.node.map((node, at) => {
    const slowest = dynamics.eigenvalue_imag[at].findIndex((imag, rank) => imag > 0 || (imag === 0 && dynamics.eigenvalue_real[at][rank] < 0));
    const [turning, support] = [dynamics.frequency[at][slowest], dynamics.support[at]];
    const period = turning && 1 / turning > recorded ? "longer than the recording" : number(turning && 1 / turning);
    return [
      nodeName(node, dynamics.leaf[at]),
      support === null ? "–" : `${number(100 * support, 0)}%`,
      `${number(100 * dynamics.occupancy[at], 0)}%`,
      timeConstant(dynamics, at, recorded) + doubt(dynamics.time_constant_firm[at][0]),
      period + doubt(!turning || dynamics.frequency_firm[at][slowest]),
    ];
  });
  const heads = ["node", "support", "occupancy", `time constant (${unit})`, `period (${unit})`];
  return table("The nodes at this depth", "numbers", heads, rows);
}

function planes(size) {
  const axes = [...Array(Math.min(size, MOST_AXES)).keys()];
  const pairs = axes.flatMap((up) => axes.slice(0, up).map((across) => [across, up]));
  return pairs.map((pair) => [pair.join(), `latent ${pair.join(" and ")}`]);
}

/** The deepest cut of the tree that repeats and whose nodes can be told apart by colour, and never the root alone. */
function usefulDepth(tree, opening) {
  const nodesAt = (cut) => tree.depth.filter((depth, node) => depth === cut || (depth < cut && tree.node_leaf[node] >= 0));
  let depth = opening;
  while (depth > 1 && nodesAt(depth).length > MOST_COLOURS) depth -= 1;
  return depth;
}

export function flowPanel({ fit, scope, tree, height, opening, clock, annotations, address, signal }) {
  const url = path`fits/${fit.id}/plots/vector-field`;
  const drawn = figure(url, "vector-field", "The flow over the partition", signal, scope);
  const slider = el("input", { type: "range", min: 0, max: height, step: 1, value: usefulDepth(tree, opening) });
  const plane = fit.latent_dim > 2 ? menu(planes(fit.latent_dim)) : null;
  const depthField = field("depth", "Depth", slider, "From the root, on the left, to the leaves.");
  const planeField = plane && field("plane", "Plane", plane);
  const conditions = fit.latent_dim > 1 ? annotations.filter((each) => each.per === "trial").map(({ name }) => [name, name]) : [];
  const means = conditions.length ? menu([["", "none"], ...conditions]) : null;
  const meansField = means && field("means", "Mean paths by", means);
  const [words, nodes, alert] = [el("p"), el("div"), alertLine()];
  const query = (depth) => ({ depth, plane: plane?.value, annotation: means?.value || null });
  const tableUrl = () => withQuery(path`fits/${fit.id}/dynamics`, { ...scope, depth: slider.value, format: "csv" });
  drawn.offer(action("Dynamics (CSV)", alert, () => download(tableUrl(), "dynamics.csv"), { class: "small" }));

  async function show() {
    const depth = slider.value;
    drawn.show(query(depth)).catch(drawn.explain);
    const dynamics = await get(path`fits/${fit.id}/dynamics`, { ...scope, depth }).catch((error) => error);
    if (depth !== slider.value) return;
    if (dynamics instanceof Error) return fill(nodes, el("p", { class: "error" }, dynamics.message));
    words.textContent = `Depth ${depth} of ${height}: ${counted(dynamics.coords.node.length, "linear system")}.`;
    slider.ariaValueText = words.textContent;
    fill(nodes, nodeTable(dynamics, clock));
  }

  // The other depths are drawn ahead, so that the slider answers at once.
  function showAndPrepare() {
    show();
    for (let depth = 0; depth <= Math.min(height, MOST_PREPARED); depth++) drawn.prepare(query(depth));
  }

  for (const control of [slider, plane, means].filter(Boolean)) {
    recall(address, [control]);
    control.addEventListener("input", () => remember(address, [control]));
  }
  slider.addEventListener("input", show);
  for (const control of [plane, means]) control?.addEventListener("change", showAndPrepare);
  showAndPrepare();
  const controls = el("div", {}, height > 0 && depthField, drawn.element, alert);
  const beside = el("div", {}, words, nodes, el("p", { class: "help" }, ABOUT), el("div", { class: "row" }, planeField, meansField));
  return el("div", { class: "flow" }, controls, beside);
}

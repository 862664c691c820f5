// A fit's figures, each with the arguments that the page offers and the tables behind it.

import { recall, remember } from "../address.js";
import { Problem, download, path, withQuery } from "../api.js";
import { action, alertLine, el } from "../dom.js";
import { controlsOf, field, filled, form, menu, textBox } from "../form.js";
import { number } from "../words.js";
import { figure } from "./figure.js";

const WINDOW = ["trials", "start", "stop"];
const SECTIONS = {
  splits: { heading: "The splits", shows: "Each split in the plane of its own normal" },
  tree: { heading: "The tree", shows: "The tree, with each node's occupancy, dwell time, time constants and periods" },
  rivals: {
    heading: "Rival trees",
    shows: "The most probable leaf under each tree, and the steps on which they agree",
    takes: ["trials"],
  },
  segments: {
    heading: "Leaves by trial",
    shows: "The most probable leaf at each step of each trial",
    takes: ["depth", ...WINDOW],
  },
  states: {
    heading: "States over time",
    shows: "The nodes and the latent state over time, above the data",
    takes: WINDOW,
    exported: "States",
  },
  bouts: { heading: "For how long?", shows: "The durations of each node's bouts", takes: ["depth"], exported: "Bouts" },
  loadings: {
    heading: "Which channels?",
    shows: "Each channel's loadings, its activity in each leaf, and its variance explained",
    exported: "Loadings",
  },
  forecast: { heading: "Forecast", shows: "The end of a trial and its forecast, with bands", takes: ["trial", "steps"] },
  traces: { heading: "Traces", shows: "Each chain's draws of the log joint and of the quantities that mix worst" },
};
const TIMES = ["start", "stop", "steps"];
const USUAL_STEPS_AHEAD = 30;

function fieldFor(name, { clock, height }) {
  const time = (label, steps) => [`${label} (${clock.unit})`, textBox(steps === null ? "" : number(steps * clock.step))];
  const above = [...Array(height).keys()].slice(1).map((depth) => [depth, `depth ${depth}`]);
  const offered = {
    depth: () => above.length > 0 && ["Nodes", menu([["", "the leaves"], ...above])],
    trials: () => clock.lengths.length > 1 && ["Trials", textBox("such as 0, 4:7")],
    trial: () => clock.lengths.length > 1 && ["Trial", textBox("0")],
    start: () => time("From", 0),
    stop: () => time("Up to", null),
    steps: () => time("Ahead", USUAL_STEPS_AHEAD),
  }[name]();
  return offered && field(name, ...offered);
}

/** Times are typed in the unit of the figures' axes, and the service takes steps. */
function inSteps(name, text, { step, unit, longest }) {
  const time = Number(text);
  if (!(time >= 0 && Number.isFinite(time))) {
    throw new Problem("Give one number, 0 or more. The decimal mark is a point.", 422, name);
  }
  const steps = Math.round(time / step);
  if (name === "start" && steps >= longest) {
    throw new Problem(`The longest trial ends at ${number(longest * step)} ${unit}.`, 422, name);
  }
  return steps;
}

function queryOf(element, clock) {
  const value = (name, text) => (TIMES.includes(name) ? inSteps(name, text, clock) : text.trim().replace(/[\s,]+/g, ","));
  const query = Object.fromEntries(filled(element).map(([name, text]) => [name, value(name, text)]));
  if (query.stop <= (query.start ?? 0)) throw new Problem("The end must come after the start.", 422, "stop");
  return query;
}

function exportButtons(label, url, query, alert) {
  return Object.entries({ csv: "CSV", mat: "MATLAB" }).map(([format, kind]) => {
    const save = () => download(withQuery(url, { ...query(), format }), `${label.toLowerCase()}.${format}`);
    return action(`${label} (${kind})`, alert, save, { class: "small" });
  });
}

function section(name, shown) {
  const { fit, mode, clock, address, signal } = shown;
  const { heading, shows, takes = [], exported } = SECTIONS[name];
  const drawn = figure(path`fits/${fit.id}/plots/${name}`, name, shows, signal, { mode });
  const [fields, alert] = [takes.map((each) => fieldFor(each, shown)).filter(Boolean), alertLine()];
  const controls = form(redraw, el("div", { class: "row" }, fields, el("button", { "aria-label": `Draw ${name}` }, "Draw")));
  let query = {};

  async function redraw() {
    const asked = queryOf(controls, clock);
    await drawn.show(asked).catch((error) => {
      if (TIMES.includes(error.field) && clock.unit === "s") error.message += ` (a step is ${number(clock.step)} s)`;
      throw error;
    });
    query = asked;
    remember(address, controlsOf(controls), `${name}.`);
  }

  recall(address, controlsOf(controls), `${name}.`);
  redraw().catch((error) => drawn.explain(error));
  // A table holds all the data, whatever part the figure shows.
  if (exported) drawn.offer(exportButtons(exported, path`fits/${fit.id}/${name}`, () => ({ mode, depth: query.depth }), alert));
  return [el("h2", {}, heading), fields.length > 0 && controls, drawn.element, alert];
}

/** `needed` says which of the figures that not every fit has are to be shown. */
export function figureSections(shown, needed) {
  return Object.keys(SECTIONS).map((name) => (needed[name] ?? true) && section(name, shown));
}

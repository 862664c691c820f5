// A fit's figures, each with the arguments that the page offers and the tables behind it.

import { recall, remember } from "../address.js";
import { Problem, download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, fill, successive } from "../dom.js";
import { controlsOf, field, filled, menu, textBox, viewForm } from "../form.js";
import { itemsOf, numbersOf, timeOf } from "../typed.js";
import { number } from "../words.js";
import { relation } from "./annotations.js";
import { figure } from "./figure.js";
import { comparison } from "./recordings.js";

const WINDOW = ["trials", "start", "stop"];

function queryUrl(name, { fit, scope }, { annotation, ...rest }) {
  if (["relate", "decode"].includes(name)) return withQuery(path`fits/${fit.id}/${name}/${annotation}`, { ...scope, ...rest });
  return withQuery(path`fits/${fit.id}/${name}`, { ...scope, ...rest, annotation });
}

const summaryOf = (name) => async (shown, asked) => el("p", {}, (await get(queryUrl(name, shown, asked))).summary);

function methods(shown) {
  const [paper, alert] = [el("div"), alertLine()];
  const write = async () => {
    const { text, references } = await get(queryUrl("methods", shown, {}));
    fill(paper, el("p", {}, text), el("ul", {}, references.map((work) => el("li", {}, work))));
  };
  return [el("h2", {}, "Methods, for a paper"), action("Write the paragraph", alert, write), alert, paper];
}

const SECTIONS = {
  check: {
    heading: "Does the model make data like these?",
    shows: "The data's statistics beside those of simulations from the posterior",
    takes: ["condition"],
    exported: "Check",
    whole: true,
    tell: summaryOf("check"),
    after: methods,
  },
  decode: {
    heading: "What does the latent state tell?",
    shows: "How well the latent state tells the annotation, by time or lag",
    takes: ["annotation", "filtered"],
    exported: "Decoding",
    whole: true,
  },
  perturb: {
    heading: "What would a kick do?",
    shows: "The response of the state, the leaves and the channels to a kick or a pulse of input",
    takes: ["kick", "pulse", "time", "steps"],
    exported: "Response",
    whole: true,
  },
  sharing: {
    heading: "Are the leaves and their dynamics shared?",
    shows: "Whose time each node holds, and how far separate dynamics lie from the shared ones",
    exported: "Sharing",
    whole: true,
    tell: summaryOf("sharing"),
  },
  "by-recording": {
    heading: "How do the recordings compare?",
    shows: "Each recording's share of the time and dwell time in each node",
    takes: ["depth", "group"],
    exported: "Comparison",
    tell: comparison,
  },
  relate: {
    heading: "What do the leaves mean?",
    shows: "What each node holds of the annotation, and its score against chance",
    takes: ["annotation", "depth"],
    exported: "Relation",
    tell: relation,
  },
  occupancy: {
    heading: "When in a trial?",
    shows: "Each node's share of the trials over time, by condition",
    takes: ["condition", "depth"],
    exported: "Occupancy",
  },
  splits: { heading: "The splits", shows: "Each split in the plane of its own normal" },
  tree: { heading: "The tree", shows: "The tree, with each node's support, occupancy, dwell time, time constants and periods" },
  segments: {
    heading: "Leaves by trial",
    shows: "The most probable leaf at each step of each trial",
    takes: ["depth", "sorting", ...WINDOW],
  },
  states: {
    heading: "States over time",
    shows: "The nodes and the latent state over time, above the data",
    takes: [...WINDOW, "channels"],
    exported: "States",
  },
  signal: {
    heading: "What does the model see in the data?",
    shows: "The data beside the model's signal, under the leaves",
    takes: ["sorting", ...WINDOW, "channels"],
    exported: "Signal",
  },
  bouts: { heading: "For how long?", shows: "The durations of each node's bouts", takes: ["depth"], exported: "Bouts" },
  loadings: {
    heading: "Which channels?",
    shows: "Each channel's loadings, its activity in each leaf, and its variance explained",
    takes: ["channels"],
    exported: "Loadings",
  },
  forecast: {
    heading: "Forecast",
    shows: "The end of a trial and its forecast, with bands",
    takes: ["trial", "steps", "channels"],
  },
  traces: { heading: "Traces", shows: "Each chain's draws of the log joint and of the quantities that mix worst" },
};
const TABLE_FORMATS = { csv: "CSV", mat: "MATLAB" };
const TIMES = ["start", "stop", "steps", "time"];
const USUAL_STEPS_AHEAD = 30;

// A session's clock needs more digits than a measurement does.
const timeWords = (time) => String(Number(time.toFixed(6)));

function fieldFor(name, { annotations, clock, height, opening, tree }) {
  const time = (label, usual) => [`${label} (${clock.unit})`, textBox(usual === null ? "" : timeWords(usual))];
  const others = Array.from({ length: height }, (_, at) => at + 1).filter((depth) => depth !== opening);
  const depths = [opening, ...others].map((depth) => [depth, depth === height ? "the leaves" : `depth ${depth}`]);
  const choices = (some) => some.map((each) => [each.name, each.name]);
  const ofTrials = annotations.filter((each) => each.per === "trial");
  const conditions = choices(ofTrials);
  const groups = choices(ofTrials.filter((each) => each.kind === "labels" && each.name !== "recording"));
  const offered = {
    annotation: () => ["Annotation", menu(choices(annotations))],
    condition: () => conditions.length > 0 && ["Condition", menu(conditions)],
    sorting: () => conditions.length > 0 && ["Sort trials by", menu([["", "their number"], ...conditions])],
    group: () => groups.length > 0 && ["Groups", menu([["", "none"], ...groups])],
    channels: () => ["Channels", textBox("such as A, B")],
    depth: () => height > 1 && ["Nodes", menu(depths)],
    trials: () => clock.lengths.length > 1 && ["Trials", textBox("such as 0, 4-7")],
    trial: () => clock.lengths.length > 1 && ["Trial", textBox("0")],
    start: () => time("From", clock.origin),
    stop: () => time("Up to", null),
    steps: () => time("Ahead", USUAL_STEPS_AHEAD * clock.step),
    time: () => time("At", null),
    filtered: () => ["States", menu([["", "from all the data"], ["true", "from the past alone"]])],
    kick: () => ["Kick", textBox("a number for each axis")],
    pulse: () => tree.coords.input?.length > 0 && ["Pulse", textBox("a number for each input")],
  }[name]();
  return offered && field(["condition", "sorting"].includes(name) ? "annotation" : name, ...offered);
}

/** Times are typed in the unit of the figures' axes, and the service takes steps. */
function inSteps(name, text, { step, unit, origin, longest }) {
  const first = name === "steps" ? 0 : origin;
  const steps = Math.round((timeOf(text, unit === "s") - first) / step);
  if (!(steps >= 0 && Number.isFinite(steps))) {
    throw new Problem(`Give one time, ${timeWords(first)} ${unit} or more.`, 422, name);
  }
  if (name === "start" && steps >= longest) {
    throw new Problem(`The longest trial ends at ${timeWords(origin + longest * step)} ${unit}.`, 422, name);
  }
  return steps;
}

function queryOf(element, clock) {
  const value = (name, text) => {
    if (["kick", "pulse"].includes(name)) return numbersOf(text, false).join();
    if (TIMES.includes(name)) return inSteps(name, text, clock);
    if (name === "channels") return text.split(",").map((each) => each.trim()).filter(Boolean);
    return name === "trials" ? itemsOf(text).join() : text;
  };
  const query = Object.fromEntries(filled(element).map(([name, text]) => [name, value(name, text)]));
  if (query.stop <= (query.start ?? 0)) throw new Problem("The end must come after the start.", 422, "stop");
  return query;
}

/** One of `SECTIONS`, as `shown` has it: the fit, the scope of its queries, its tree, clock and annotations. */
export function section(name, shown) {
  const { fit, scope, clock, address, signal } = shown;
  const { heading, shows, takes = [], exported, whole, tell, after } = SECTIONS[name];
  if (takes.includes("annotation") && shown.annotations.length === 0) return [];
  const drawn = figure(path`fits/${fit.id}/plots/${name}`, name, shows, signal, scope);
  const [fields, words, alert] = [takes.map((each) => fieldFor(each, shown)).filter(Boolean), el("div"), alertLine()];
  const controls = viewForm(redraw, el("div", { class: "row" }, fields, el("button", { "aria-label": `Draw ${name}` }, "Draw")));
  const nextDrawing = successive(signal);
  let query = null;

  async function redraw() {
    const [asked, live] = [queryOf(controls, clock), nextDrawing()];
    query ??= asked; // a table may be saved before the first figure has arrived
    const [told] = await Promise.all([tell?.(shown, asked), drawn.show(asked)]).catch((error) => {
      if (TIMES.includes(error.field) && clock.unit === "s") error.message += ` (a step is ${number(clock.step)} s)`;
      throw error;
    });
    if (live.aborted) return;
    query = asked;
    fill(words, told);
  }

  // A table holds all the data, whatever part the figure shows, unless it needs the `whole` of the figure's arguments.
  function tableUrl(format) {
    const { depth, group, annotation } = query ?? {};
    const asked = whole ? query : { depth, group, annotation: takes.includes("sorting") ? null : annotation };
    return queryUrl(name, shown, { ...asked, format });
  }

  recall(address, controlsOf(controls), `${name}.`);
  controls.addEventListener("submit", () => remember(address, controlsOf(controls), `${name}.`));
  redraw().catch(drawn.explain);
  for (const [format, kind] of Object.entries(exported ? TABLE_FORMATS : {})) {
    const save = () => download(tableUrl(format), `${name}.${format}`);
    drawn.offer(action(`${exported} (${kind})`, alert, save, { class: "small" }));
  }
  return [el("h2", {}, heading), fields.length > 0 && controls, words, drawn.element, alert, after?.(shown)];
}

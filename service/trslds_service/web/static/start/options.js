// The options of a fit or a sweep.

import { recall, remember } from "../address.js";
import { Problem, path, post } from "../api.js";
import { el } from "../dom.js";
import { controlsOf, field, filled, folded, form, menu, textBox } from "../form.js";
import { alternatives, postedTo } from "../schema.js";
import { numberOf, numbersOf, timeOf } from "../typed.js";
import { counted } from "../words.js";
import { combiningFields } from "./combining.js";

const MAIN = {
  leaves: "Leaves, K",
  lam: "λ",
  latent_dim: "Latent size",
  chains: "Chains",
  warmup: "Warm-up",
  draws: "Draws",
};
const NOISE = ["channel_lags", "tails", "sticky", "dwell"];
const SURROGATES = ["surrogates", "condition"];
const TIMES = ["dwell", "drift"];
const SWEPT = ["leaves", "lam", "latent_dim"];
const HELP = {
  leaves: "The number of regimes. A list, such as 1, 2, 4, 8, makes a sweep, and auto picks one.",
  lam: "How freely a node departs from its parent, up to 1. It may be a list, or auto.",
  latent_dim: "The dimensions of the hidden state. It may be a list, or auto.",
};

/** A field for one of the schema's options. Left empty, it takes the service's default. */
export function optionField(name, schema, label = name, help = schema.description) {
  const [kind] = alternatives(schema);
  const usual = schema.default == null ? "" : String(schema.default);
  const choices = kind.type === "boolean" ? ["false", "true"] : kind.enum;
  const others = choices?.filter((choice) => choice !== usual).map((choice) => [choice, choice]);
  return field(name, label, choices ? menu([["", usual], ...others]) : textBox(usual), help);
}

function jobOptions() {
  const { dataset, priors, ...options } = postedTo("/v1/jobs");
  const nested = Object.entries(alternatives(priors)[0].properties).map(([name, each]) => [`priors.${name}`, each]);
  return { ...options, ...Object.fromEntries(nested) };
}

/** `inSeconds` says whether the data's steps have a known length. */
function parsed(name, text, schema, inSeconds) {
  const kinds = alternatives(schema).map((kind) => kind.type);
  if (kinds[0] === "string") return text;
  if (text.trim() === "auto" && kinds.includes("string")) return "auto";
  if (kinds[0] === "boolean") return text === "true";
  const one = TIMES.includes(name) ? timeOf(text, inSeconds) : numberOf(text);
  const values = kinds.includes("array") ? numbersOf(text, kinds[0] !== "number") : [one];
  if (!values.length || !values.every(Number.isFinite)) {
    const time = inSeconds ? "a time, such as 0.5 or 500 ms" : "a number of steps, since their length is not known";
    const single = TIMES.includes(name) ? time : "one number, with no mark for thousands";
    throw new Problem(`Give ${kinds.includes("array") ? "a number, or several with commas between" : single}.`, 422, name);
  }
  // A seed may be larger than JavaScript's whole numbers, and the service reads digits too.
  if (/^\s*\d{16,}\s*$/.test(text)) return text.trim();
  return values.length > 1 || kinds[0] === "array" ? values : values[0];
}

/** `settleData` is awaited before a job starts, and may throw a Problem. */
export function optionsForm(address, settleData) {
  const [options, combining] = [jobOptions(), combiningFields(address)];
  const start = el("button", { class: "primary" }, "Start the fit");
  const grid = (names) =>
    el("div", { class: "fields" }, names.map((name) => optionField(name, options[name], MAIN[name], HELP[name])));
  const placed = [...controlsOf(combining.element).map((control) => control.name), ...Object.keys(MAIN), ...NOISE, ...SURROGATES];
  const rest = Object.keys(options).filter((name) => !placed.includes(name));
  const isPrior = (name) => name.startsWith("priors.");
  let inSeconds = false;

  async function submit(element) {
    await settleData();
    const body = { dataset: combining.source() };
    for (const [name, text] of filled(element)) {
      const [outer, inner] = name.split(".");
      const value = parsed(name, text, options[name], inSeconds);
      body[outer] = inner ? { ...body[outer], [inner]: value } : value;
    }
    location.hash = `#/jobs/${(await post(path`jobs`, body)).id}`;
  }

  const element = form(
    submit,
    combining.element,
    grid(Object.keys(MAIN)),
    folded("Noise and switching", grid(NOISE)),
    folded("Compare with surrogate data", grid(SURROGATES)),
    folded("More options", grid(rest.filter((name) => !isPrior(name)))),
    folded("Priors", grid(rest.filter(isPrior))),
    start,
  );
  const suggested = new Set();
  const announce = (control) => control.dispatchEvent(new Event("input", { bubbles: true }));

  /** An example's own values last until other data are chosen, unless they are typed over. */
  function suggest(values) {
    const changes = { ...Object.fromEntries([...suggested].map((name) => [name, ""])), ...values };
    for (const [name, value] of Object.entries(changes)) announce(Object.assign(element.elements[name], { value }));
    for (const name of Object.keys(values)) suggested.add(name);
  }

  element.addEventListener("input", ({ target }) => {
    suggested.delete(target.name);
    remember(address, [target]);
    const sizes = SWEPT.map((name) => new Set(numbersOf(element.elements[name].value, name !== "lam")).size || 1);
    const models = sizes.reduce((product, size) => product * size);
    start.textContent = models > 1 ? `Start a sweep of ${counted(models, "model")}` : "Start the fit";
  });
  recall(address, controlsOf(element));
  controlsOf(element).filter((control) => control.value).forEach(announce);

  function offer(datasets) {
    inSeconds = datasets.every((each) => each.bin_width !== null);
    combining.offer(datasets);
  }

  return { element, suggest, offer };
}

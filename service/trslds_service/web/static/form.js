// Fields that show their own errors.

import { alertLine, el, successive, whileBusy } from "./dom.js";
import { plain } from "./words.js";

let made = 0;

export function field(name, label, control, help = "") {
  const id = `field-${++made}`;
  Object.assign(control, { id, name });
  control.setAttribute("aria-describedby", `${id}-error ${id}-help`);
  return el(
    "div",
    { class: "field" },
    el("label", { for: id }, label),
    control,
    el("p", { id: `${id}-error`, class: "error", role: "alert" }),
    el("p", { id: `${id}-help`, class: "help" }, plain(help)),
  );
}

export function textBox(placeholder = "") {
  return el("input", { type: "text", placeholder, autocomplete: "off", autocapitalize: "off", spellcheck: "false" });
}

/** `choices` are [value, label] pairs. */
export const menuOptions = (choices) => choices.map(([value, label]) => el("option", { value }, label));

export const menu = (choices) => el("select", {}, menuOptions(choices));

export const controlsOf = (element) => [...element.querySelectorAll("input, select")];

/** Fields that are folded away. The heading names those that are set, so that none applies unseen. */
export function folded(title, ...children) {
  const heading = el("summary", {}, title);
  const element = el("details", {}, heading, children);
  element.addEventListener("input", () => {
    const given = controlsOf(element).filter((control) => control.value.trim());
    heading.textContent = title + (given.length ? `: ${given.map((control) => control.name).join(", ")}` : "");
  });
  return element;
}

/** The fields that were filled in, as [name, text] pairs. */
export function filled(form) {
  return [...new FormData(form)].filter(([, value]) => typeof value === "string" && value.trim() !== "");
}

/** A form whose `submit` may throw a Problem, which then shows beside its field. A double click submits it once. */
export const form = (submit, ...children) => formOf(whileBusy, submit, children);

/** For a form that only asks for a view, so that a later request may overtake an earlier one. */
export const viewForm = (submit, ...children) => formOf((_, work) => work(), submit, children);

function formOf(run, submit, children) {
  const [element, next] = [el("form", { novalidate: true }, children, alertLine()), successive()];
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    run(element.querySelector("button:not([type])"), async () => {
      const live = next();
      clearErrors(element);
      await submit(element).catch((error) => live.aborted || showError(element, error));
    });
  });
  return element;
}

function clearErrors(element) {
  for (const line of element.querySelectorAll(".error")) line.textContent = "";
  for (const control of element.elements) control.ariaInvalid = null;
}

function showError(element, error) {
  // The service names an item of a list as "leaves.2".
  const control = element.elements.namedItem(error.field?.replace(/\.\d+$/, "") ?? "");
  const line = control ? control.parentNode.querySelector(".error") : element.lastChild;
  // Beside its field, a message need not begin with the field's name.
  line.textContent = control ? error.message.replace(`${error.field}: `, "") : error.message;
  if (!control) return line.scrollIntoView({ block: "nearest" });
  control.closest("details")?.setAttribute("open", "");
  control.ariaInvalid = "true";
  control.focus();
  control.parentNode.scrollIntoView({ block: "nearest" });
}

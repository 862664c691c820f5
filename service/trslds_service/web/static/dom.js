// Builds elements. A string always becomes text, never markup.

export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

/** Replaces the element's children. Lists are spread, and false and null are skipped. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

/** Leaves equal text alone, so that a screen reader does not repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** What is too wide for the window scrolls by itself, and the keyboard can reach it. */
export function scrolling(label, kind, content) {
  return el("div", { class: `scroll ${kind}`, role: "region", "aria-label": label, tabindex: 0 }, content);
}

/** Each cell knows its column's head, so that in a narrow window a row can stand as a list. */
export function table(label, kind, heads, rows) {
  const row = (cells) => el("tr", {}, cells.map((cell, at) => el("td", { "data-head": heads[at] }, cell === "" ? null : cell)));
  const head = el("thead", {}, el("tr", {}, heads.map((text) => el("th", { scope: "col" }, text))));
  const body = el("tbody", {}, rows.map(row));
  return scrolling(label, kind, el("table", {}, head, body));
}

export function facts(entries) {
  return el("dl", {}, Object.entries(entries).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));
}

export function alertLine() {
  return el("p", { class: "error", role: "alert" });
}

/** Each call of the result gives a signal, and aborts the one before. All end with `outer`. */
export function successive(outer = new AbortController().signal) {
  let latest;
  return () => {
    latest?.abort();
    latest = new AbortController();
    return AbortSignal.any([outer, latest.signal]);
  };
}

/** Runs `work` unless it is under way. The control is never disabled, which would drop the keyboard's focus. */
export async function whileBusy(control, work) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  try {
    await work();
  } finally {
    control.ariaDisabled = null;
  }
}

/** A button that says in `alert` why its work failed. */
export function action(label, alert, work, attributes = {}) {
  const run = async () => {
    alert.textContent = "";
    await work().catch((error) => (alert.textContent = error.message));
  };
  const button = el("button", { type: "button", onclick: () => whileBusy(button, run), ...attributes }, label);
  return button;
}

// A figure that the service draws.

import { blob, download, release, withQuery } from "../api.js";
import { action, alertLine, el, scrolling } from "../dom.js";

const PIXELS_AN_INCH = 105;
const DPI = 160;
const MOST_KEPT = 24;

// One at a time, so that the first figure comes first and polling finds a free connection.
let queue = Promise.resolve();

function inTurn(work) {
  const result = queue.then(work);
  queue = result.catch(() => {});
  return result;
}

/** `fixed` goes with every request. */
export function figure(url, name, description, signal, fixed = {}) {
  const image = el("img", { alt: description, hidden: true });
  const [status, alert] = [el("p", { class: "help" }, "Drawing…"), alertLine()];
  const kept = new Map();
  let shown = {};
  let latest = 0;

  const save = (format) => () => download(withQuery(url, { ...fixed, ...shown, format }), `${name}.${format}`);
  const buttons = ["png", "svg"].map((format) => {
    const label = format.toUpperCase();
    return action(label, alert, save(format), { class: "small", "aria-label": `Save ${name} as ${label}` });
  });
  // A figure always fits the window. Where that makes it small, it can be shown at its own size and scrolled.
  const onclick = () => (enlarge.ariaPressed = element.classList.toggle("enlarged"));
  const enlarge = el("button", { class: "small enlarge", "aria-pressed": "false", onclick }, "Enlarge");
  const saving = el("figcaption", { class: "row", hidden: true }, enlarge, buttons);
  const element = el("figure", { "data-name": name }, scrolling(description, "", image), status, saving, alert);
  signal.addEventListener("abort", () => kept.forEach(release));

  async function fetched(query, stillWanted = () => true) {
    const address = withQuery(url, { ...fixed, ...query, format: "png", dpi: DPI });
    if (!kept.has(address)) {
      await inTurn(async () => {
        if (signal.aborted || kept.has(address) || !stillWanted()) return;
        kept.set(address, URL.createObjectURL(await blob("GET", address)));
        if (kept.size <= MOST_KEPT) return;
        const [[oldest, source]] = kept;
        release(source);
        kept.delete(oldest);
      });
    }
    return kept.get(address);
  }

  /** Of calls that overlap, the last wins. It throws what the service refuses. */
  async function show(query = {}) {
    const turn = ++latest;
    element.ariaBusy = "true";
    alert.textContent = "";
    try {
      const source = await fetched(query, () => turn === latest);
      if (turn !== latest || !source) return;
      image.onload = () => (image.width = (image.naturalWidth * PIXELS_AN_INCH) / DPI);
      image.src = source;
      shown = query;
      image.hidden = saving.hidden = false;
    } finally {
      if (turn === latest) element.ariaBusy = null;
      status.hidden = true;
    }
  }

  return {
    element,
    show,
    explain(error) {
      alert.textContent = error.message;
      status.hidden = true;
    },
    offer: (button) => saving.append(button),
    // A failure is told when the figure is asked for in earnest.
    prepare: (query) => fetched(query).catch(() => {}),
  };
}

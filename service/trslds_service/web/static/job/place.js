// The part of the results that the address is about.

import { el } from "../dom.js";

const BY_HAND = ["wheel", "keydown", "mousedown", "touchstart"];

/** A section that becomes the address's place once it is used. */
export function place(name, address, ...children) {
  const note = () => address.set({ at: name });
  return el("section", { "data-at": name, oninput: note, onsubmit: note, onclick: note }, children);
}

/** Keeps that place in view while the figures above it arrive, until the reader takes over. */
export function goToPlace(address, signal) {
  const name = address.get("at");
  if (!name) return;
  const find = () => [...document.querySelectorAll("[data-at]")].find((each) => each.dataset.at === name);
  const watch = new ResizeObserver(() => find()?.scrollIntoView());
  watch.observe(document.querySelector("main"));
  for (const type of BY_HAND) addEventListener(type, () => watch.disconnect(), { once: true, passive: true, signal });
  signal.addEventListener("abort", () => watch.disconnect());
}

// Requests to the service. Paths are relative, so the page also works under a proxy's prefix.

import { el } from "./dom.js";
import { newToken, token } from "./token.js";
import { bytes } from "./words.js";

/** A refusal, with the field at fault where the service names one. Status 0 means no reply. */
export class Problem extends Error {
  constructor(message, status, field = null) {
    super(message);
    Object.assign(this, { status, field });
  }
}

/** Tags a template, so that each value stays one part of the path. */
export function path(fixed, ...values) {
  return `v1/${String.raw({ raw: fixed }, ...values.map(encodeURIComponent))}`;
}

export function withQuery(url, query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value ?? []].flat().map((each) => [name, each]));
  return pairs.length ? `${url}?${new URLSearchParams(pairs)}` : url;
}

// XMLHttpRequest, since fetch cannot tell how far an upload has come.
function attempt(method, url, secret, { body, onProgress, onReceiving, signal }) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open(method, url);
    request.responseType = "blob";
    if (secret) request.setRequestHeader("Authorization", `Bearer ${secret}`);
    if (typeof body === "string") request.setRequestHeader("Content-Type", "application/json");
    if (onProgress) request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    if (onReceiving) request.onprogress = onReceiving;
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => request.abort());
    request.onabort = () => reject(new Problem("The request was given up.", 0));
    request.onload = () => resolve(request);
    request.onerror = () => reject(new Problem("The service cannot be reached.", 0));
    request.send(body);
  });
}

export async function blob(method, url, options = {}) {
  for (;;) {
    const secret = token();
    const { status, response } = await attempt(method, url, secret, options);
    if (status < 400) return response;
    if (status === 401) await newToken(secret);
    else if (response.type !== "application/problem+json") throw new Problem(`The service answered ${status}.`, status);
    else {
      const { detail, field } = JSON.parse(await response.text());
      throw new Problem(detail, status, field);
    }
  }
}

async function json(method, url, options) {
  return JSON.parse(await (await blob(method, url, options)).text());
}

export const get = (url, query = {}) => json("GET", withQuery(url, query));

export const post = (url, body = {}) => json("POST", url, { body: JSON.stringify(body) });

export const upload = (url, form, onProgress, signal) => json("POST", url, { body: form, onProgress, signal });

export const remove = (url) => blob("DELETE", url);

/** Not at once, since the browser may still be loading it. */
export const release = (href) => setTimeout(() => URL.revokeObjectURL(href), 60_000);

/** A plain link could not carry the token, so the page itself must show how far the file has come. */
export async function download(url, name) {
  const [words, meter] = [el("span", {}, `Preparing ${name}…`), el("progress")];
  const line = document.querySelector("#downloads").appendChild(el("label", {}, words, meter));
  const onReceiving = ({ loaded, total }) => {
    words.textContent = `Receiving ${name}: ${bytes(loaded)}`;
    if (total) meter.value = loaded / total;
  };
  const href = URL.createObjectURL(await blob("GET", url, { onReceiving }).finally(() => line.remove()));
  el("a", { href, download: name }).click();
  release(href);
}

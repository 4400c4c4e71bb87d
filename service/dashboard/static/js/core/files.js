// Saving files and copying text.

import { apiUrl, read } from "./api.js";
import { h } from "./dom.js";
import { needsToken } from "./token.js";

export function save(url, name) {
  h("a", { href: url, download: name.replace(/[^\p{L}\p{N}.=-]+/gu, "-") }).click();
}

function saveBlob(blob, name) {
  const url = URL.createObjectURL(blob);
  save(url, name);
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

/** A link cannot carry a token, so with one the file passes through memory. */
export async function download(route, query, name) {
  if (needsToken) saveBlob(await read(apiUrl(route, query), { take: (response) => response.blob() }), name);
  else save(apiUrl(route, query), name);
}

export async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // Plain HTTP beyond localhost has only the old way.
  const before = document.activeElement;
  const area = document.body.appendChild(h("textarea.unseen", { value: text }));
  area.select();
  document.execCommand("copy");
  area.remove();
  before.focus();
}

// The blocks from which a view is laid out.

import { h } from "../core/dom.js";
import { copy } from "../core/files.js";
import { action } from "./controls.js";
import { toast } from "./notices.js";

export function heading({ title, above, beside, below, actions }) {
  return h(
    "header.heading",
    h("div", above && h("p.crumbs", above), h("div.title", h("h1", title), beside), below && h("p.muted", below)),
    h("div.actions", actions),
  );
}

export function card(title, body, tools) {
  return h("section.card", { "aria-label": title }, h("header", h("h2", title), h("div.actions", tools)), body);
}

/** What a card has found, in a sentence, and what the reader can do about it. */
export const verdict = (finding, advice) => h("div.verdict", h("p.finding", finding), advice && h("p.advice", advice));

export const empty = (...content) => h("div.empty", content);

/** From [label, value] pairs, as is `facts`. A false entry is left out. */
export const tiles = (pairs) => definitions("dl.tiles", pairs);

export const facts = (pairs) => definitions("dl.facts", pairs);

function definitions(selector, pairs) {
  const entry = ([label, value]) => h("div", { "data-key": label }, h("dt", label), h("dd", value));
  return h(selector, pairs.filter(Boolean).map(entry));
}

/** Indented JSON in which a list of plain values, and whatever else fits `width`, stays on one line. */
export function specText(value, width, indent = "") {
  const inner = `${indent}  `;
  const nested = (one) => one !== null && typeof one === "object";
  if (!nested(value)) return JSON.stringify(value);
  const list = Array.isArray(value);
  const parts = Object.entries(value).map(
    ([key, one]) => (list ? "" : `${JSON.stringify(key)}: `) + specText(one, width, inner),
  );
  const [open, close] = list ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  if (!parts.length || (indent && !line.includes("\n") && inner.length + line.length <= width)) return line;
  if (list && !value.some(nested)) return line;
  return `${open}\n${parts.map((part) => inner + part).join(",\n")}\n${indent}${close}`;
}

export function specCard(spec) {
  const text = specText(spec, 64);
  const copySpec = () => copy(text).then(() => toast("The spec was copied."));
  return card("Spec", h("pre.code", { tabindex: 0 }, text), action(".quiet", "Copy", copySpec));
}

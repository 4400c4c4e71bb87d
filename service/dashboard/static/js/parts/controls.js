// Buttons and choices.

import { h } from "../core/dom.js";
import { download } from "../core/files.js";
import { icon } from "./icons.js";
import { toast } from "./notices.js";

const busy = new WeakSet();

/** A button that runs `work`, once at a time, and says so if it fails. The class `writes` hides it from readers. */
export function action(classes, label, work, attributes = {}) {
  async function onclick({ currentTarget: button }) {
    if (busy.has(button)) return;
    busy.add(button);
    try {
      await work();
    } catch (error) {
      toast(error.message, "bad");
    } finally {
      busy.delete(button);
    }
  }
  return h(`button.button${classes}`, { type: "button", onclick, ...attributes }, label);
}

export function downloadButton(label, what, route, query, name) {
  const attributes = { "aria-label": `Download ${what} as ${label}` };
  return action(".quiet", [icon("save"), label], () => download(route, query, name), attributes);
}

/** One of a few `options`, which are [value, label] pairs. */
export function segments(label, options, current, choose) {
  const button = ([value, text]) =>
    h(
      "button",
      { type: "button", "data-key": value, "aria-pressed": String(value === current), onclick: () => choose(value) },
      text,
    );
  return h("div.segments", { role: "group", "aria-label": label, "data-key": label }, options.map(button));
}

export function menu(label, options, current, choose) {
  return h(
    "select",
    { "aria-label": label, "data-key": label, value: current ?? "", onchange: (event) => choose(event.target.value) },
    options.map(([value, text]) => h("option", { value, "data-key": value }, text)),
  );
}

export function toggle(label, checked, choose) {
  const box = h("input", { type: "checkbox", checked, onchange: (event) => choose(event.target.checked) });
  return h("label.check", { "data-key": label }, box, label);
}

export const asOptions = (values) => values.map((value) => [value, value]);

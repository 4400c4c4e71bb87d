import { svg } from "../core/dom.js";

const STROKES = {
  link: "M6.5 9.5l3-3M7.2 4.3l1-1a3.2 3.2 0 0 1 4.5 4.5l-1 1M8.8 11.7l-1 1a3.2 3.2 0 0 1-4.5-4.5l1-1",
  theme: "M13.5 9.5A5.7 5.7 0 0 1 6.5 2.5a5.8 5.8 0 1 0 7 7z",
  save: "M8 2.5v8M5 7.5l3 3 3-3M3 13.5h10",
  plus: "M8 3.5v9M3.5 8h9",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: STROKES[name] }));

// Light and dark. The page follows the system until the reader chooses.

import { recall, remember } from "./storage.js";

const system = matchMedia("(prefers-color-scheme: dark)");
let chosen = recall("theme");

/** Fires "change". */
export const theme = new EventTarget();

export const isDark = () => (chosen ? chosen === "dark" : system.matches);

export function toggleTheme() {
  const dark = !isDark();
  chosen = dark === system.matches ? null : dark ? "dark" : "light";
  remember("theme", chosen);
  apply();
}

function apply() {
  document.documentElement.style.colorScheme = isDark() ? "dark" : "light";
  theme.dispatchEvent(new Event("change"));
}

system.addEventListener("change", apply);
apply();

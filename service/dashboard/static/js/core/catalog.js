// What the service offers. The optimizers' colours come from here too: the dashboard has none of its own.

import { get, read } from "./api.js";
import { beyond } from "./specs.js";

const UNKNOWN = { color: "#777777", dark_color: "#aaaaaa", dash: "solid" };
let styles = new Map();
let loading = null;

/** Asks anew, since a restart may have brought other plug-ins. */
export async function optimizers() {
  const { items } = await get("/optimizers");
  styles = new Map(items.map((item) => [item.name, item]));
  return items;
}

export const stylesLoaded = () => (loading ??= optimizers());

/** Grey for a plug-in that is no longer installed. */
export const styleOf = (name) => styles.get(name) ?? UNKNOWN;

/** The settings in which an optimizer's spec leaves the defaults. */
export const ownSettings = ({ name, ...settings }) => beyond(settings, styles.get(name)?.defaults);

export const problems = async () => (await get("/problems")).items;

export const openapi = (signal) => read("openapi.json", { signal });

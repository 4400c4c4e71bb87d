// What the service offers.

import { get, read } from "./api.js";
import { beyond } from "./specs.js";

let entries = new Map();
let loading = null;

/** Asks anew, since a restart may have brought other plug-ins. */
export async function optimizers() {
  const { items } = await get("/optimizers");
  entries = new Map(items.map((item) => [item.name, item]));
  return items;
}

/** A failure is not kept, or it would spoil every later view. */
export function defaultsLoaded() {
  loading ??= optimizers().catch((error) => {
    loading = null;
    throw error;
  });
  return loading;
}

/** The settings in which an optimizer's spec leaves the defaults. */
export const ownSettings = ({ name, ...settings }) => beyond(settings, entries.get(name)?.defaults);

export const problems = async () => (await get("/problems")).items;

export const openapi = (signal) => read("openapi.json", { signal });

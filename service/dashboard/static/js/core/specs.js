// Specs as plain documents.

export const isMapping = (value) => value?.constructor === Object;

export const isActive = (jobOrSweep) => ["queued", "running"].includes(jobOrSweep.status);

/** {"optimizer.hessian.rho": 2e-8, ...} */
export function flatten(document, prefix = "") {
  return Object.fromEntries(
    Object.entries(document).flatMap(([key, value]) =>
      isMapping(value) ? Object.entries(flatten(value, `${prefix}${key}.`)) : [[prefix + key, value]],
    ),
  );
}

/** What `document` says beyond `defaults`. A null or an empty list without a default says nothing. */
export function beyond(document, defaults = {}) {
  const entries = Object.entries(document).flatMap(([key, value]) => {
    if (Array.isArray(value) && !value.length && defaults?.[key] === undefined) return [];
    if (!isMapping(value))
      return JSON.stringify(value) === JSON.stringify(defaults?.[key] ?? null) ? [] : [[key, value]];
    const rest = beyond(value, defaults?.[key]);
    return Object.keys(rest).length || !isMapping(defaults?.[key]) ? [[key, rest]] : [];
  });
  return Object.fromEntries(entries);
}

/** Of several specs, flattened: the names of the settings that more than one has, with different values. */
export function differing(flats) {
  const names = new Set(flats.flatMap(Object.keys));
  const values = (name) => flats.filter((flat) => name in flat).map((flat) => JSON.stringify(flat[name]));
  return [...names].filter((name) => new Set(values(name)).size > 1);
}

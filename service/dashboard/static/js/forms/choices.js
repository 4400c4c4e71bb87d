// The part of a form that chooses a problem or an optimizer from the catalog, and sets it.

import { getAll } from "../core/api.js";
import { openapi, optimizers, problems } from "../core/catalog.js";
import { h } from "../core/dom.js";
import * as format from "../core/format.js";
import { isMapping } from "../core/specs.js";
import { chooser, fields, group, labelled } from "./fields.js";

/** All that the forms are built from. `schemas` are the OpenAPI document's, by name. */
export async function loadCatalog(signal) {
  const [problem, optimizer, datasets, root] = await Promise.all([
    problems(),
    optimizers(),
    getAll("/datasets", {}, signal),
    openapi(signal),
  ]);
  return { problem, optimizer, datasets: datasets.items, root, schemas: root.components.schemas };
}

/** The first of each list in the catalog, with a data set if the problem needs one. */
export function firstChoice(noun, catalog) {
  if (noun === "optimizer") return { name: catalog.optimizer[0].name };
  return withData({ kind: catalog.problem[0].name }, catalog.problem[0], catalog);
}

function withData(problem, entry, { datasets }) {
  return entry.schema.properties.dataset ? { ...problem, dataset: problem.dataset ?? datasets[0]?.name } : problem;
}

/** `noun` is "problem" or "optimizer". `rebuild` is called when the choice, and so the fields, have changed. */
export function catalogFields(draft, path, noun, catalog, { search = false, rebuild }) {
  const key = noun === "problem" ? "kind" : "name";
  const find = () => catalog[noun].find((one) => one.name === draft.get([...path, key]));
  const entry = find();

  // A problem keeps the settings that the new kind has too. An optimizer keeps none: their steps mean other things.
  function onChange() {
    const chosen = find();
    if (!chosen) return rebuild();
    const before = noun === "problem" ? Object.entries(draft.get(path)) : [];
    const stays = ([name]) => name in chosen.schema.properties || name === "seed_group";
    const kept = Object.fromEntries(before.filter(stays));
    draft.set(path, { [key]: chosen.name, ...withData(kept, chosen, catalog) });
    rebuild();
  }
  const label = (name) =>
    format.setting(name) + (catalog[noun].find((one) => one.name === name)?.plugin ? " (plug-in)" : "");
  const names = catalog[noun].map((one) => one.name);
  const blank = draft.get([...path, key]) == null ? "" : undefined;
  const first = [
    labelled(noun, [...path, key], chooser(draft, [...path, key], names, { label, blank, onChange }), entry?.summary),
  ];
  if (!entry) return group(path, h("div.fields", first));
  const readsData = noun === "problem" && "dataset" in entry.schema.properties;
  if (readsData) first.push((search ? severalDatasets : oneDataset)(draft, [...path, "dataset"], catalog.datasets));
  const skip = readsData ? [key, "dataset"] : [key];
  return group(path, fields(draft, path, entry.schema, { root: entry.schema, skip, first, search }));
}

const shape = (data) => `${format.count(data.rows)} × ${format.count(data.features)}`;

const uploadLink = () => h("a", { href: "#/datasets" }, "Upload your own.");

function oneDataset(draft, path, datasets) {
  function label(name) {
    const data = datasets.find((one) => one.name === name);
    return data ? `${name} (${shape(data)})` : format.setting(name);
  }
  const blank = draft.get(path) == null ? "" : undefined;
  const control = chooser(
    draft,
    path,
    datasets.map((data) => data.name),
    { label, blank },
  );
  return labelled("dataset", path, control, uploadLink());
}

function severalDatasets(draft, path, datasets) {
  const given = draft.get(path);
  const chosen = new Set([isMapping(given) ? given.grid : given].flat().filter((name) => typeof name === "string"));
  function box(name) {
    function onchange({ target }) {
      chosen[target.checked ? "add" : "delete"](name);
      draft.set(path, chosen.size > 1 ? { grid: [...chosen] } : [...chosen][0]);
    }
    return h(
      "label.check",
      h("input", { type: "checkbox", checked: chosen.has(name), onchange }),
      h("span.clip", name),
    );
  }
  const boxes = [...new Set([...datasets.map((data) => data.name), ...chosen])].map(box);
  return h(
    "fieldset.field.wide",
    { "data-field": path.join(".") },
    h("legend", "dataset"),
    h("div.boxes", boxes),
    h("p.error"),
    h("p.help", "Each one makes a problem. ", uploadLink()),
  );
}

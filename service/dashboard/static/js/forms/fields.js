// Form fields from a JSON schema. Each one reads and writes its place in a draft; an empty one means the default.

import { h, prose, show } from "../core/dom.js";
import { isMapping } from "../core/specs.js";
import { describe, echo, isSearch, parse, write } from "./values.js";

const UNFOLDED = 6;
let made = 0;

/** A document that is being edited. A path is a list of keys. */
export class Draft {
  constructor(document, changed = () => {}) {
    this.document = document;
    this.changed = changed;
  }

  get(path) {
    return path.reduce((node, key) => node?.[key], this.document);
  }

  /** Undefined removes the key. */
  set(path, value) {
    let node = this.document;
    for (const key of path.slice(0, -1)) {
      if (!isMapping(node[key]) && !Array.isArray(node[key])) node[key] = {};
      node = node[key];
    }
    if (value === undefined) delete node[path.at(-1)];
    else node[path.at(-1)] = value;
    this.changed();
  }
}

/** A labelled control, with the place where the service's complaint about `path` goes. */
export function labelled(label, path, control, help) {
  const id = `field-${(made += 1)}`;
  control.id = id;
  control.setAttribute("aria-describedby", `${id}-error ${id}-help`);
  return h(
    "div.field",
    { "data-field": path.join(".") },
    h("label", { for: id }, label),
    control,
    h("p.error", { id: `${id}-error` }),
    h("p.help", { id: `${id}-help` }, help),
  );
}

/** Fields that can be at fault together, such as a budget with no limit. */
export function group(path, ...content) {
  return h("div.group", { "data-field": path.join(".") }, h("p.error"), content);
}

/** `values` may be any JSON. `blank` is the label of the choice that sets nothing, if there is one. */
export function chooser(draft, path, values, { blank, label = write, onChange } = {}) {
  const current = draft.get(path);
  // A spec from a link may hold what the list does not. It stays, for the service to judge.
  const texts = [...new Set([...values, ...(current == null ? [] : [current])].map((one) => JSON.stringify(one)))];
  function onchange({ target }) {
    draft.set(path, target.value ? JSON.parse(target.value) : undefined);
    onChange?.();
  }
  return h(
    "select",
    { onchange, value: current == null ? "" : JSON.stringify(current) },
    blank !== undefined && h("option", { value: "" }, blank),
    texts.map((text) => h("option", { value: text }, label(JSON.parse(text)))),
  );
}

function field(draft, path, about, { search, required }) {
  const name = path.at(-1);
  const label = [name, required && h("span.muted", " (required)")];
  const fallback = write(about.fallback);
  if (about.choices) {
    const values = search && about.choices.length > 1 ? [...about.choices, { grid: about.choices }] : about.choices;
    const blank = fallback ? `default: ${fallback}` : required ? "" : "default";
    const text = (value) => (isSearch(value) ? `each of ${write(value)}` : write(value));
    return labelled(label, path, chooser(draft, path, values, { blank, label: text }), prose(about.description));
  }
  const understood = h("span.echo", echo(draft.get(path)));
  function oninput({ target }) {
    draft.set(path, parse(target.value, about.types, search));
    show(understood, echo(draft.get(path)));
  }
  const attributes = { value: write(draft.get(path)), placeholder: fallback, autocomplete: "off", spellcheck: "false" };
  return labelled(label, path, h("input", { ...attributes, oninput }), [understood, prose(about.description)]);
}

export function fold(title, open, ...content) {
  return h("details.fold", { open }, h("summary", title), content);
}

/**
 * The fields of an object's schema. `root` is the document that its references point into. `only` lists the
 * properties to show and `skip` those to leave out, `first` holds elements to put before them, and `search` allows
 * grids and ranges. Nested objects, and properties past the first few, are folded unless they are set.
 */
export function fields(draft, path, schema, options) {
  const { root, only, skip = [], first = [], search = false, unfolded = UNFOLDED } = options;
  const names = (only ?? Object.keys(schema.properties ?? {})).filter((name) => !skip.includes(name));
  const entries = names.map((name) => {
    const about = describe(schema.properties[name], root);
    const value = draft.get([...path, name]);
    const nested = about.group !== null && !isSearch(value);
    return { name, about, nested, set: value != null, required: schema.required?.includes(name) };
  });
  const leaves = entries.filter((entry) => !entry.nested);
  const folded = leaves.slice(leaves.length > unfolded + 2 ? unfolded : Infinity).filter((entry) => !entry.required);
  const grid = (some, before = []) => {
    const made = some.map(({ name, about, required }) => field(draft, [...path, name], about, { search, required }));
    return before.length + made.length > 0 && h("div.fields", before, made);
  };
  return [
    grid(
      leaves.filter((entry) => !folded.includes(entry)),
      first,
    ),
    folded.length > 0 &&
      fold(
        `${folded.length} more settings`,
        folded.some((entry) => entry.set),
        grid(folded),
      ),
    entries.filter((entry) => entry.nested).map((entry) => nestedFields(draft, [...path, entry.name], entry, options)),
  ];
}

function nestedFields(draft, path, { name, about, set }, { root, search }) {
  const inner = () => fields(draft, path, about.group, { root, search, unfolded: Infinity });
  const help = about.group.description && h("p.help", prose(about.group.description));
  if (!about.nullable) {
    const title = [h("code", name), ` · ${Object.keys(about.group.properties).length} settings`];
    return fold(title, set, group(path, help, inner()));
  }
  // An object that may be null is a feature to switch on.
  const body = h("div.group", draft.get(path) ? inner() : null);
  function onchange({ target }) {
    draft.set(path, target.checked ? {} : undefined);
    body.replaceChildren(h("div.group", target.checked && inner()));
  }
  const box = h("input", { type: "checkbox", checked: Boolean(draft.get(path)), onchange });
  return group(path, h("label.check", box, h("code", name), h("span.help", about.group.description)), body);
}

// The data sets: their list with the upload form, and how one was read.

import { get, getAll, path } from "../core/api.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { mayChange } from "../core/me.js";
import { poll } from "../core/poll.js";
import { go, href } from "../core/router.js";
import { uploadForm } from "../forms/upload.js";
import { badge, when } from "../parts/badges.js";
import { card, empty, facts, heading, tiles } from "../parts/blocks.js";
import { deleteButton } from "../parts/commands.js";
import { clipped, link } from "../parts/listings.js";
import { notice } from "../parts/notices.js";
import { ownerBadge, ownerColumn, ownerFilter } from "../parts/owners.js";
import { table } from "../parts/table.js";

const FEW_LABELS = 12;

/** Only text is known to name classes. Numbers may as well be prices or counts, however few there are. */
function labels({ classes, label_mapping, text_labels }) {
  if (!classes) return "numbers, with many distinct values";
  if (classes.length === 1) return `always ${classes[0]}`;
  if (!label_mapping) {
    const amount = format.count(classes.length);
    if (text_labels) return `${amount} classes: ${format.some(classes, 100)}`;
    if (classes.length <= FEW_LABELS) return `${amount} distinct numbers: ${classes.join(", ")}`;
    return `numbers from ${classes[0]} to ${classes.at(-1)}, with ${amount} distinct values`;
  }
  return Object.entries(label_mapping)
    .map(([label, sign]) => `${label} → ${sign > 0 ? "+1" : "−1"}`)
    .join(", ");
}

const isGuess = (data) => data.reading.other_labels.length > 0;
const isWarning = (note) => note.startsWith("Warning");

const listColumns = () => [
  { title: "Name", cell: (data) => link(path`#/datasets/${data.name}`, data.name) },
  { title: "Rows", kind: "number", cell: (data) => format.count(data.rows) },
  { title: "Features", kind: "number", cell: (data) => format.count(data.features) },
  { title: "In memory", kind: "number", cell: (data) => format.bytes(data.nbytes) },
  { title: "Labels", cell: (data) => [isGuess(data) && badge("warn", "guessed"), " ", clipped(labels(data))] },
  { title: "Format", cell: (data) => data.reading.format },
  ownerColumn("/datasets"),
  { title: "Added", kind: "muted", cell: (data) => (data.builtin ? format.NONE : when(data.created_at)) },
];

export async function datasetsView(view) {
  view.title("Data");
  const body = h("div");
  let items = [];
  function render() {
    const shown = items.filter((data) => !view.query.owner || data.owner === view.query.owner);
    const key = (data) => data.name;
    show(body, shown.length ? table("Data sets", listColumns(), shown, { key }) : empty("No data sets match."));
  }
  const owners = ownerFilter(view, (changes) => {
    view.choose(changes);
    render();
  });
  const list = card("Data sets", body, owners.element);
  view.root.append(heading({ title: "Data" }), list);
  poll(view, async () => {
    ({ items } = await getAll("/datasets", {}, view.signal));
    render();
    return 5000;
  });
  const named = (name) => items.find((data) => data.name === name);
  list.before(await uploadForm(view, { named, done: (name) => go(path`/datasets/${name}`) }));
}

export async function datasetView(view) {
  const data = await get(`/datasets/${view.id}`, {}, view.signal);
  const { name, reading } = data;
  view.title(name);
  const kind = data.label_mapping ? "logistic" : data.text_labels ? "softmax" : "least-squares";
  const problem = { kind, dataset: name };
  const start = (noun, spec, classes = "") =>
    h(`a.button.writes${classes}`, { href: href(`/new/${noun}`, { spec: JSON.stringify(spec) }) }, `New ${noun}`);
  const coded = Object.keys(reading.categorical_columns);
  const ifKnown = (label, value) => value != null && value !== "" && [label, format.setting(value)];
  const yesOrNo = (value) => (value === null ? null : value ? "yes" : "no");
  const notes = (tone, texts) => texts.length > 0 && notice(tone, texts.map((text) => h("p", text)));
  const done = (chosen) => (chosen === name ? datasetView(view) : go(path`/datasets/${chosen}`));
  const again = { named: (chosen) => chosen === name && data, stored: data, done };
  const columns = reading.columns.length > 0 && (await uploadForm(view, again));
  if (columns && !mayChange(data)) columns.classList.add("read-only");
  // Patching would keep the controls of the form before, and their handlers.
  view.root.replaceChildren();
  show(
    view.root,
    heading({
      above: h("a", { href: "#/datasets" }, "Data"),
      title: name,
      beside: data.builtin ? badge("plain", "built-in") : ownerBadge("/datasets", data),
      actions: [
        h("a.button", { href: href("/jobs", { dataset: name }) }, "Its jobs"),
        !data.builtin &&
          mayChange(data) &&
          deleteButton("/datasets", name, name, "It is refused while a job refers to the data."),
        start("job", { problem }),
        start("sweep", { problems: [problem] }, ".primary"),
      ],
    }),
    notes("warn", reading.notes.filter(isWarning)),
    notes("plain", reading.notes.filter((note) => !isWarning(note))),
    tiles([
      ["Rows", format.count(data.rows)],
      ["Features", format.count(data.features)],
      ["Nonzeros", format.count(data.nonzeros)],
      ["In memory", `${format.bytes(data.nbytes)}, ${data.sparse ? "sparse" : "dense"}`],
    ]),
    columns,
    card(
      "How it was read",
      facts([
        ["Format", [reading.format, reading.compression, reading.encoding].filter(Boolean).join(", ")],
        ifKnown("Sheet", reading.sheet),
        ["Labels", labels(data)],
        ifKnown("Label column", reading.label_column),
        ifKnown("Weights", reading.weight_column),
        ifKnown("Header row", yesOrNo(reading.header)),
        ifKnown("Delimiter", reading.delimiter && JSON.stringify(reading.delimiter)),
        ifKnown("Indices from 0", yesOrNo(reading.zero_based)),
        ifKnown("One-hot columns", coded.join(", ")),
        ifKnown("Dropped columns", reading.dropped_columns.join(", ")),
        ifKnown("Dropped rows", reading.dropped_rows || null),
        ifKnown("Filled values", reading.filled_values || null),
        ["SHA-256", h("code", data.sha256)],
        !data.builtin && ["Added", format.moment(data.created_at)],
      ]),
    ),
  );
}

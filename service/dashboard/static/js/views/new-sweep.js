// The forms for a sweep, and for extending one.

import { get, path, send } from "../core/api.js";
import { h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { mayChange } from "../core/me.js";
import { beyond } from "../core/specs.js";
import { catalogFields, firstChoice, loadCatalog } from "../forms/choices.js";
import { editor, linkedSpec, section } from "../forms/editor.js";
import { fields, fold, group } from "../forms/fields.js";
import { action } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { notice } from "../parts/notices.js";
import { budgetSection, partFields } from "./new-job.js";

// Each entry has dozens of fields. A longer list is better edited as text.
const MOST_ENTRIES = 40;
const GRID_HELP = "Separate values by commas for a grid, as in `1e-5, 1e-3`.";
const SEARCH_HELP =
  "Write `0.03, 0.1, 0.3` for a grid. For any other search, write `0.01..1` for a range, " +
  "or `0.01..1 log` for a log range.";
// What a sweep's entry may have besides the settings of its problem or optimizer.
const LABEL = { type: "string", description: "What tables and legends call it." };
const SEED_GROUP = { type: "integer", description: "Problems of one group share their seeds. By default none do." };
const ENTRY_FIELDS = { problem: { label: LABEL, seed_group: SEED_GROUP }, optimizer: { label: LABEL } };

export async function newSweepView(view) {
  const [catalog, original] = await Promise.all([
    loadCatalog(view.signal),
    view.query.from && get(path`/sweeps/${view.query.from}`, {}, view.signal),
  ]);
  const { root, schemas } = catalog;
  const blank = {
    problems: [firstChoice("problem", catalog)],
    optimizers: [firstChoice("optimizer", catalog), { name: "svrg", step: { grid: [0.03, 0.1, 0.3] } }],
    seeds: 3,
    budget: { epochs: 30 },
  };
  const own = (draft, ...only) => fields(draft, [], schemas.SweepSpec, { root, only });
  const build = (draft, rebuild) => [
    section("Problems", prose(GRID_HELP), entries(draft, "problem", catalog, rebuild)),
    section("Optimizers", prose(SEARCH_HELP), entries(draft, "optimizer", catalog, rebuild)),
    budgetSection(draft, catalog),
    section("Search", null, partFields(draft, "search", catalog, "Search")),
    section("Goal", "What the best setting is chosen by.", partFields(draft, "goal", catalog, "Goal")),
    section("Runs", null, own(draft, "name", "seeds", "confirm_seeds", "repeats", "reuse", "tags", "notes")),
  ];
  async function preview(spec) {
    const plan = await send("POST", "/sweeps", { body: spec, query: { dry_run: true }, signal: view.signal });
    const size = [format.plural(plan.trials, "trial"), "on", format.plural(plan.problems.length, "problem")].join(" ");
    const repeats = plan.spec.repeats > 1 ? `, over ${plan.spec.repeats} repeats` : "";
    const notes = plan.notes.map((note) => h("p.muted", prose(note)));
    return notice("plain", h("p", h("strong", format.plural(plan.jobs, "job")), `: ${size}${repeats}.`), notes);
  }
  editor(view, { noun: "sweep", spec: original ? beyond(original.spec) : linkedSpec(view, blank), build, preview });
}

export async function extendSweepView(view) {
  const route = path`/sweeps/${view.id}`;
  const [catalog, sweep] = await Promise.all([loadCatalog(view.signal), get(route, {}, view.signal)]);
  if (sweep.imported_at) return view.fail({ status: 409, message: "An imported sweep cannot be extended." });
  if (!mayChange(sweep)) {
    return view.fail({ status: 403, message: `Only its owner, ${sweep.owner}, or an admin may extend this sweep.` });
  }
  const more = (noun, labels, help, draft, rebuild) =>
    section(
      `More ${noun}s`,
      [`It has ${format.some(labels)}. `, prose(help)],
      entries(draft, noun, catalog, rebuild, 0),
    );
  const build = (draft, rebuild) => [
    more("optimizer", sweep.optimizers, SEARCH_HELP, draft, rebuild),
    more("problem", sweep.problems, GRID_HELP, draft, rebuild),
    section(
      "More seeds or repeats",
      `It has ${format.plural(sweep.spec.repeats, "repeat")}. More seeds do not average out the luck of a tuning.`,
      fields(draft, [], catalog.schemas.Extension, { root: catalog.root, only: ["seeds", "repeats"] }),
    ),
  ];
  const wording = { title: `Extend ${format.sweepName(sweep)}`, verb: "Extend", target: `${route}/extend` };
  editor(view, { noun: "sweep", spec: linkedSpec(view, {}), build, ...wording });
}

function entryFields(draft, path, noun, { root }) {
  const properties = ENTRY_FIELDS[noun];
  const isSet = Object.keys(properties).some((name) => draft.get([...path, name]) != null);
  const title = noun === "problem" ? "Label and seed group" : "Label";
  return fold(title, isSet, fields(draft, path, { properties }, { root }));
}

function entries(draft, noun, catalog, rebuild, fewest = 1) {
  const key = `${noun}s`;
  const list = Array.isArray(draft.get([key])) ? draft.get([key]) : [];
  function replace(next, focused) {
    draft.set([key], next);
    rebuild();
    document.querySelector(`[data-field="${key}.${focused}"] select`)?.focus();
  }
  function entry(_, place) {
    const remove = () => replace(list.toSpliced(place, 1), Math.max(0, place - 1));
    return h(
      "div.entry",
      catalogFields(draft, [key, place], noun, catalog, { search: true, rebuild }),
      entryFields(draft, [key, place], noun, catalog),
      list.length > fewest && action(".quiet.small", "Remove", remove, { "aria-label": `Remove ${noun} ${place + 1}` }),
    );
  }
  function add() {
    const unused =
      noun === "optimizer" && catalog.optimizer.find((one) => !list.some((used) => used?.name === one.name));
    replace([...list, unused ? { name: unused.name } : firstChoice(noun, catalog)], list.length);
  }
  return group(
    [key],
    list.slice(0, MOST_ENTRIES).map(entry),
    list.length > MOST_ENTRIES && h("p.help", `The other ${list.length - MOST_ENTRIES} are only in the spec's text.`),
    h("div", action("", [icon("plus"), `Add ${noun === "problem" ? "a" : "an"} ${noun}`], add)),
  );
}

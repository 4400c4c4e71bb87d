// The lists of jobs and of sweeps, with filters and pages.

import { get, getAll } from "../core/api.js";
import { optimizers, problems } from "../core/catalog.js";
import { h, show } from "../core/dom.js";
import { getJobs } from "../core/legend.js";
import { debounced, poll } from "../core/poll.js";
import { go } from "../core/router.js";
import { isActive } from "../core/specs.js";
import { empty, heading } from "../parts/blocks.js";
import { action, asOptions, menu } from "../parts/controls.js";
import { jobTable, newButton, sweepTable } from "../parts/listings.js";
import { ownerFilter } from "../parts/owners.js";
import { pager } from "../parts/table.js";
import { MOST_COMPARED } from "./compare.js";
import { exampleButton } from "./overview.js";

const PAGE = 25;
const SEARCHES = { name: "Search names", tag: "With the tag", notes: "Search notes" };
const STATUS = filter("status", ["queued", "running", "succeeded", "failed", "cancelled"]);
const OUTCOME = filter("outcome", ["budget", "target", "diverged", "pruned"]);
const ORIGIN = {
  word: "origin",
  options: [
    ["false", "single jobs"],
    ["true", "sweeps' jobs"],
  ],
};

// The jobs to compare. They stay chosen from page to page and from filter to filter.
const picks = new Set();

function filter(word, values) {
  return { word, options: asOptions(values) };
}

export async function jobsView(view) {
  view.title("Jobs");
  const lists = await Promise.all([
    optimizers(),
    problems(),
    getAll("/datasets", {}, view.signal).then((page) => page.items),
  ]);
  const [optimizer, problem, dataset] = ["optimizer", "problem", "data set"].map((word, place) =>
    filter(
      word,
      lists[place].map((item) => item.name),
    ),
  );
  const actions = h("span.actions");
  function showPicks() {
    const compare = () => {
      if (picks.size > MOST_COMPARED) throw new Error(`At most ${MOST_COMPARED} jobs can be compared. Use a sweep.`);
      go("/compare", { jobs: [...picks].join(",") });
    };
    const clear = () => {
      picks.clear();
      showPicks();
    };
    show(
      actions,
      picks.size > 0 && action(".quiet", "Choose none", clear, { "data-key": "none" }),
      action("", picks.size ? `Compare ${picks.size}` : "Compare", compare, {
        "data-key": "compare",
        disabled: !picks.size,
        title: picks.size ? null : "Tick the jobs to compare",
      }),
    );
    list.render();
  }
  const list = listing(view, "jobs", {
    menus: { status: STATUS, outcome: OUTCOME, optimizer, problem, dataset, in_sweep: ORIGIN },
    given: ["sweep", "trial"],
    table(items, refresh, choose) {
      const sorting = { by: view.query.sort ?? "-created_at", choose: (sort) => choose({ sort }) };
      return jobTable(items, { refresh, sorting, picks, onPick: showPicks });
    },
  });
  showPicks();
  view.root.append(heading({ title: "Jobs", actions: [actions, newButton("job")] }), list.element);
}

export function sweepsView(view) {
  view.title("Sweeps");
  const list = listing(view, "sweeps", { menus: { status: STATUS }, given: [], table: sweepTable });
  view.root.append(heading({ title: "Sweeps", actions: newButton("sweep") }), list.element);
}

/** `menus` are the filters with their choices, and `given` those that only a link from another view sets. */
function listing(view, noun, { menus, given, table }) {
  const filters = [...Object.keys(SEARCHES), ...Object.keys(menus), ...given, "owner"];
  const wanted = () => Object.fromEntries([...filters, "sort", "cursor"].map((name) => [name, view.query[name]]));
  const filtered = () => filters.some((name) => view.query[name]);
  const bar = h("span.controls");
  const body = h("div", empty("Loading…"));
  const searches = Object.entries(SEARCHES).map(([name, label]) => {
    const box = h("input", {
      type: "search",
      placeholder: label,
      "aria-label": label,
      value: view.query[name] ?? "",
      oninput: debounced(200, view.signal, () => choose({ [name]: box.value })),
    });
    return box;
  });
  const owners = ownerFilter(view, choose);
  let page = null;

  function choose(changes) {
    view.choose({ ...changes, cursor: null });
    render();
    refresh();
  }

  function clear() {
    searches.forEach((box) => (box.value = ""));
    choose(Object.fromEntries(filters.map((name) => [name, null])));
    owners.sync();
  }

  function render() {
    function chooser([name, { word, options }]) {
      const current = view.query[name];
      // A link may name a data set that has since been deleted.
      const unlisted = current && !options.some(([value]) => value === current) ? [[current, current]] : [];
      const all = [["", `Any ${word}`], ...options, ...unlisted];
      return menu(`Filter by ${word}`, all, current, (value) => choose({ [name]: value }));
    }
    const chip = (name) =>
      action(".chip", `${name} ${view.query[name]} ×`, () => choose({ [name]: null }), {
        "aria-label": `Remove the filter on the ${name}`,
      });
    const chips = given.filter((name) => view.query[name]).map(chip);
    show(bar, Object.entries(menus).map(chooser), chips, filtered() && action(".quiet", "Clear filters", clear));
    if (page === null) return;
    const nothing = () =>
      filtered() || view.query.cursor
        ? empty(`No ${noun} match.`)
        : empty(h("p", `There are no ${noun} yet.`), exampleButton());
    show(body, page.items.length ? table(page.items, refresh, choose) : nothing(), pager(view, page, refresh));
  }

  const refresh = poll(view, async () => {
    const query = { ...wanted(), limit: PAGE };
    page = await (noun === "jobs" ? getJobs(query, view) : get(`/${noun}`, query, view.signal));
    render();
    return page.items.some(isActive) ? 1000 : 3000;
  });
  render();
  const controls = h("div.controls.filters", { role: "search" }, owners.element, searches, bar);
  return { element: h("section.card", controls, body), render };
}

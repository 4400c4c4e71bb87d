// The first page: what ran last, or on an empty service a way to begin.

import { get } from "../core/api.js";
import { defaultsLoaded } from "../core/catalog.js";
import { h, show } from "../core/dom.js";
import { getJobs } from "../core/legend.js";
import { poll } from "../core/poll.js";
import { go, href } from "../core/router.js";
import { isActive } from "../core/specs.js";
import { submitOnce } from "../core/submissions.js";
import { card, empty, heading } from "../parts/blocks.js";
import { action } from "../parts/controls.js";
import { jobTable, newButton, sweepTable } from "../parts/listings.js";

const EXAMPLE = {
  name: "Example: no tuning against tuned baselines",
  problems: [{ kind: "logistic", dataset: { grid: ["digits", "breast-cancer"] }, normalize: true }],
  optimizers: [
    { name: "auto-bay" },
    { name: "svrg-bay", step: { grid: [0.3, 1, 3] } },
    { name: "svrg", step: { grid: [1, 3, 10] } },
    { name: "sgd", step: { grid: [1, 10, 100] } },
    { name: "lbfgs" },
  ],
  seeds: 3,
  budget: { epochs: 60, target_gap: 1e-10 },
  goal: { target_gap: 1e-3 },
};

export function exampleButton() {
  const run = async () => go(`/sweeps/${(await submitOnce("/sweeps", EXAMPLE)).id}`);
  return action(".primary.writes", "Run the example", run);
}

export function overview(view) {
  view.title("Overview");
  const refresh = poll(view, async () => {
    const [sweeps, jobs] = await Promise.all([
      get("/sweeps", { limit: 5 }, view.signal),
      getJobs({ limit: 10, in_sweep: false }, view),
      defaultsLoaded(),
    ]);
    const all = [...sweeps.items, ...jobs.items];
    show(view.root, all.length ? recent(sweeps.items, jobs.items, refresh) : welcome());
    return all.some(isActive) ? 1000 : 3000;
  });
}

function recent(sweeps, jobs, refresh) {
  const more = (label, target) => h("a.button.quiet", { href: target }, label);
  const noSweeps = () => empty(h("p", "A sweep compares optimizers over settings and seeds."), exampleButton());
  const allJobs = more("All jobs", "#/jobs");
  return [
    heading({ title: "Overview", actions: [newButton("job", false), newButton("sweep")] }),
    card("Recent sweeps", sweeps.length ? sweepTable(sweeps, refresh) : noSweeps(), more("All sweeps", "#/sweeps")),
    card(
      "Recent single jobs",
      jobs.length ? jobTable(jobs, { refresh }) : empty("No job has run outside a sweep."),
      allJobs,
    ),
  ];
}

function welcome() {
  const way = (target, title, text) => h("a.card.way.writes", { href: target }, h("h2", title), h("p.muted", text));
  const readFirst = href("/new/sweep", { spec: JSON.stringify(EXAMPLE) });
  return h(
    "div.welcome",
    h("h1", "Which optimizer solves your problem at the least cost?"),
    h(
      "p.muted",
      "Nothing has run here yet. The example sets auto-bay, which needs no tuning, against tuned SVRG and SGD " +
        "and against L-BFGS, on two built-in data sets.",
    ),
    h("div.actions", exampleButton(), h("a.button.writes", { href: readFirst }, "Edit it first")),
    h(
      "div.ways",
      way("#/datasets", "Upload data", "LIBSVM, CSV, Parquet or NumPy files, compressed or not."),
      way("#/new/job", "Run one job", "One optimizer on one problem, with its curve live."),
      way("#/new/sweep", "Design a sweep", "Optimizers, crossed with settings and seeds, on a leaderboard."),
    ),
  );
}

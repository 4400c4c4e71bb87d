// The tables of jobs and of sweeps, which several views show.

import { h } from "../core/dom.js";
import * as format from "../core/format.js";
import { jobProgress, optimizerTag, status, sweepProgress, when } from "./badges.js";
import { cancelOrRetry, cancelSweep } from "./commands.js";
import { icon } from "./icons.js";
import { table } from "./table.js";

export const measuresOf = (job) => job.result ?? job.latest ?? {};

export const clipped = (text) => h("span.clip", { title: text }, text);

export const link = (target, text) => h("a.clip", { href: target, title: text }, text);

const unseen = (text) => h("span.unseen", text);

export const MEASURE_COLUMNS = [
  { title: "Gap", kind: "number", sort: "gap", cell: (job) => format.gap(measuresOf(job).gap) },
  {
    title: "Objective",
    kind: "number",
    sort: "objective",
    cell: (job) => format.number(measuresOf(job).objective, 6),
  },
  {
    title: "Gradients",
    kind: "number",
    sort: "grad_evals",
    cell: (job) => format.compact(measuresOf(job).grad_evals),
  },
  {
    title: "Solver time",
    kind: "number",
    sort: "solver_seconds",
    cell: (job) => format.seconds(measuresOf(job).solver_seconds),
  },
];

/** `picks`, a Set of ids, adds a column of check boxes. */
export function jobTable(jobs, { refresh, sorting, picks, onPick }) {
  function box(label, ids) {
    function onchange({ target }) {
      ids.forEach((id) => (target.checked ? picks.add(id) : picks.delete(id)));
      onPick();
    }
    return h("input", { type: "checkbox", "aria-label": label, checked: ids.every((id) => picks.has(id)), onchange });
  }
  const name = (job) => job.name || (job.sweep_id ? `trial ${job.trial}, seed ${job.spec.seed}` : job.id);
  const everyId = jobs.map((job) => job.id);
  const columns = [
    picks && { title: box("Choose all", everyId), kind: "tight", cell: (job) => box(`Choose ${name(job)}`, [job.id]) },
    { title: "Job", sort: "name", cell: (job) => link(`#/jobs/${job.id}`, name(job)) },
    { title: "Status", sort: "status", cell: (job) => h("span.inline", status(job), jobProgress(job)) },
    { title: "Optimizer", sort: "optimizer", cell: (job) => optimizerTag(job.spec.optimizer.name) },
    { title: "Problem", cell: (job) => clipped(format.problemName(job.spec.problem)) },
    ...MEASURE_COLUMNS,
    { title: "Created", kind: "muted", sort: "created_at", cell: (job) => when(job.created_at) },
    { title: unseen("Actions"), kind: "tight", cell: (job) => cancelOrRetry(job, refresh, ".small") },
  ];
  return table("Jobs", columns, jobs, { sorting });
}

export function lostText(counts) {
  const kinds = ["diverged", "failed", "cancelled"].filter((kind) => counts[kind]);
  return kinds.map((kind) => `${format.count(counts[kind])} ${kind}`).join(", ");
}

export function sweepTable(sweeps, refresh) {
  const columns = [
    { title: "Sweep", cell: (sweep) => link(`#/sweeps/${sweep.id}`, sweep.name || sweep.id) },
    { title: "Status", cell: status },
    { title: "Jobs", cell: sweepProgress },
    { title: "Lost runs", cell: (sweep) => lostText(sweep.counts) || h("span.muted", "none") },
    { title: "Problems", cell: (sweep) => clipped(sweep.problems.join(", ")) },
    { title: "Optimizers", cell: (sweep) => clipped(sweep.optimizers.join(", ")) },
    { title: "Created", kind: "muted", cell: (sweep) => when(sweep.created_at) },
    { title: unseen("Actions"), kind: "tight", cell: (sweep) => cancelSweep(sweep, refresh, ".small") },
  ];
  return table("Sweeps", columns, sweeps);
}

export function newButton(noun, primary = true) {
  return h(`a.button.writes${primary ? ".primary" : ""}`, { href: `#/new/${noun}` }, icon("plus"), `New ${noun}`);
}

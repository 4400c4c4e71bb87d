// The tables of jobs and of sweeps, which several views show.

import { ownSettings } from "../core/catalog.js";
import { h } from "../core/dom.js";
import * as format from "../core/format.js";
import { flatten } from "../core/specs.js";
import { caveatBadges, importedBadge, jobProgress, legendTag, status, sweepProgress, when } from "./badges.js";
import { cancelOrRetry, cancelSweep } from "./commands.js";
import { icon } from "./icons.js";
import { tagLinks } from "./labels.js";
import { ownerColumn } from "./owners.js";
import { table } from "./table.js";

export const measuresOf = (job) => job.result ?? job.latest ?? {};

export const clipped = (text) => h("span.clip", { title: text }, text);

export const link = (target, text) => h("a.clip", { href: target, title: text }, text);

const unseen = (text) => h("span.unseen", text);

/** The objective takes a column only where it is needed: for a problem with no known optimum. */
export function measureColumns(jobs, sortedBy = "") {
  const lacksGap = (job) => measuresOf(job).gap === null && measuresOf(job).objective !== null;
  const column = (title, name, text) => ({
    title,
    kind: "number",
    sort: name,
    cell: (job) => text(measuresOf(job)[name]),
  });
  const objective = column("Objective", "objective", (value) => format.objective(value, 6));
  return [
    ...(jobs.every(lacksGap) && !sortedBy.endsWith("gap") ? [] : [column("Gap", "gap", format.gap)]),
    ...(jobs.some(lacksGap) || sortedBy.endsWith("objective") ? [objective] : []),
    column("Gradients", "grad_evals", format.compact),
    column("Solver time", "solver_seconds", format.seconds),
  ];
}

function jobLink(job) {
  if (!job.sweep_id) return link(`#/jobs/${job.id}`, format.jobName(job));
  const place = h("span.aside", `trial ${job.trial}, seed ${job.spec.seed}`);
  const attributes = { href: `#/jobs/${job.id}`, title: format.jobName(job) };
  return h("a.inline.stacking", attributes, h("span.clip.brief", job.name || "Sweep"), " ", place);
}

function optimizerCell({ spec: { optimizer }, legend }) {
  const own = format.settings(flatten(ownSettings(optimizer)));
  return h("span.inline", legendTag(legend), h("span.clip.brief.aside.minor", { title: own }, own));
}

export function problemCell({ spec: { problem }, legend }) {
  const { kind, dataset } = problem;
  const name = legend.problem ?? dataset ?? kind;
  const label = h("span.label", { title: format.problemName(problem) }, name);
  return h("span.inline", label, name === dataset && h("span.aside", kind));
}

/** The jobs have their `legend`. `picks`, a Set of ids, adds a column of check boxes. */
export function jobTable(jobs, { refresh, sorting, picks, onPick }) {
  function box(label, ids) {
    function onchange({ target }) {
      ids.forEach((id) => (target.checked ? picks.add(id) : picks.delete(id)));
      onPick();
    }
    return h("input", { type: "checkbox", "aria-label": label, checked: ids.every((id) => picks.has(id)), onchange });
  }
  const everyId = jobs.map((job) => job.id);
  const columns = [
    picks && {
      title: box("Choose all", everyId),
      kind: "tight",
      cell: (job) => box(`Choose ${format.jobName(job)}`, [job.id]),
    },
    { title: "Job", sort: "name", cell: (job) => h("span.inline", jobLink(job), tagLinks("/jobs", job)) },
    {
      title: "Status",
      sort: "status",
      cell: (job) => h("span.inline", status(job), jobProgress(job), caveatBadges(job.result)),
    },
    { title: "Optimizer", sort: "optimizer", cell: optimizerCell },
    { title: "Problem", cell: problemCell },
    ...measureColumns(jobs, sorting?.by),
    ownerColumn("/jobs"),
    { title: "Created", kind: "muted", sort: "created_at", cell: (job) => when(job.created_at) },
    { title: unseen("Actions"), kind: "tight", cell: (job) => cancelOrRetry(job, refresh, ".small") },
  ];
  return table("Jobs", columns, jobs, { sorting });
}

export function lostText(counts, kinds = ["diverged", "failed", "cancelled"]) {
  const present = kinds.filter((kind) => counts[kind]);
  return present.map((kind) => `${format.count(counts[kind])} ${kind}`).join(", ");
}

export function sweepTable(sweeps, refresh) {
  const columns = [
    {
      title: "Sweep",
      cell: (sweep) =>
        h("span.inline", link(`#/sweeps/${sweep.id}`, sweep.name || sweep.id), tagLinks("/sweeps", sweep)),
    },
    { title: "Status", cell: (sweep) => h("span.inline", status(sweep), importedBadge(sweep)) },
    { title: "Jobs", cell: sweepProgress },
    { title: "Lost runs", cell: (sweep) => lostText(sweep.counts) || h("span.muted", "none") },
    { title: "Problems", cell: (sweep) => clipped(sweep.problems.join(", ")) },
    { title: "Optimizers", cell: (sweep) => clipped(sweep.optimizers.join(", ")) },
    ownerColumn("/sweeps"),
    { title: "Created", kind: "muted", cell: (sweep) => when(sweep.created_at) },
    { title: unseen("Actions"), kind: "tight", cell: (sweep) => cancelSweep(sweep, refresh, ".small") },
  ];
  return table("Sweeps", columns, sweeps);
}

export function newButton(noun, primary = true) {
  return h(`a.button.writes${primary ? ".primary" : ""}`, { href: `#/new/${noun}` }, icon("plus"), `New ${noun}`);
}

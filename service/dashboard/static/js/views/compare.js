// Chosen jobs on one plot, with the settings in which they differ.

import { get, path } from "../core/api.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { legendsInOnePlot, versionText } from "../core/legend.js";
import { poll } from "../core/poll.js";
import { differing, flatten, isActive } from "../core/specs.js";
import { caveatBadges, legendTag, status } from "../parts/badges.js";
import { card, empty, heading } from "../parts/blocks.js";
import { action } from "../parts/controls.js";
import { measureColumns, problemCell } from "../parts/listings.js";
import { notice } from "../parts/notices.js";
import { table } from "../parts/table.js";
import { curveChoices, curveControls, curvesPicture } from "../plots/curves.js";
import { figure } from "../plots/figure.js";
import { quantityTitle } from "../plots/scales.js";

export const MOST_COMPARED = 50;
const POINTS = 600;

export function compareView(view) {
  view.title("Comparison");
  const wanted = () => [...new Set((view.query.jobs ?? "").split(",").filter(Boolean))];
  const loaded = new Map(); // id to {job, rows, total}, or to null if there is no such job
  let runs = [];
  const top = h("div.stack");
  const bottom = h("div.stack");
  const curves = figure(view, "Optimality gap", { tall: true });
  curves.element.hidden = true;
  view.root.append(top, curves.element, bottom);

  async function load(id) {
    const known = loaded.get(id);
    if (known === null || known?.job.status === "succeeded") return;
    try {
      const job = await get(path`/jobs/${id}`, {}, view.signal);
      const same = known?.job.rows === job.rows && known.job.attempt === job.attempt;
      const page = same || (await get(path`/jobs/${id}/metrics`, { max_points: POINTS }, view.signal));
      loaded.set(id, same ? { ...known, job } : { job, rows: page.items, total: page.total });
    } catch (error) {
      if (error.status !== 404) throw error;
      loaded.set(id, null);
    }
  }

  function remove(id) {
    view.choose({
      jobs: wanted()
        .filter((other) => other !== id)
        .join(","),
    });
    refresh();
  }

  function render() {
    const missing = wanted().filter((id) => loaded.get(id) === null);
    const problems = new Set(runs.map(({ job }) => problemKey(job)));
    show(
      top,
      heading({
        above: h("a", { href: "#/jobs" }, "Jobs"),
        title: `Comparison of ${format.plural(runs.length, "job")}`,
      }),
      missing.length > 0 && notice("warn", `These jobs do not exist, or no longer: ${missing.join(", ")}.`),
      wanted().length > MOST_COMPARED && notice("warn", `Only the first ${MOST_COMPARED} jobs are shown.`),
      problems.size > 1 && notice("plain", "These jobs do not all solve the same problem."),
    );
    curves.element.hidden = !runs.length;
    const hint = () => h("div.card", empty("Tick jobs in the list of jobs, and press Compare."));
    show(bottom, runs.length ? card("Jobs and how they differ", differences(runs, remove)) : hint());
    const choices = curveChoices(
      view,
      runs.map((run) => run.rows),
      runs.map((run) => run.job.legend),
    );
    curves.retitle(quantityTitle(choices.quantity));
    show(curves.controls, curveControls(view, choices, render));
    curves.draw((ink) => curvesPicture(runs, choices, ink));
  }

  const refresh = poll(view, async () => {
    const ids = wanted().slice(0, MOST_COMPARED);
    await Promise.all(ids.map(load));
    const found = ids.map((id) => loaded.get(id)).filter(Boolean);
    const legends = await legendsInOnePlot(
      found.map(({ job }) => job),
      view,
    );
    runs = named(found.map((run, place) => ({ ...run, job: { ...run.job, legend: legends[place] } })));
    render();
    return [...loaded.values()].some((run) => run && isActive(run.job)) ? 1000 : null;
  });
}

function settingsOf({ spec: { problem, optimizer, budget, seed }, code }) {
  const versions = Object.entries(code).filter(([, version]) => version);
  const pins = versions.map(([role, version]) => [`${role} code`, format.version(version)]);
  return { ...flatten({ problem, optimizer, budget, seed }), ...Object.fromEntries(pins) };
}

const problemKey = ({ spec, dataset, code }) => JSON.stringify([spec.problem, dataset?.fingerprint, code.problem]);

/** Without "problem." or "optimizer.", unless another of the `names` would then read the same. */
function shortName(name, names) {
  const short = (one) => one.replace(/^(problem|optimizer)\./, "");
  return names.some((other) => other !== name && short(other) === short(name)) ? name : short(name);
}

/** What tells a job from its `namesakes`. A problem's label and a version's number stand for what they determine. */
function detail(job, namesakes) {
  const kinds = (key) => new Set(namesakes.map(key)).size;
  const standsFor = (label, key) =>
    kinds(label) > 1 &&
    namesakes.every((one) => label(one) !== null) &&
    kinds(label) === kinds((one) => `${label(one)} ${key(one)}`);
  const byLabel = standsFor(({ legend }) => legend.problem, problemKey);
  const byNumber = standsFor(
    ({ legend }) => legend.version,
    ({ code }) => code.optimizer,
  );
  const own = settingsOf(job);
  const names = differing(namesakes.map(settingsOf)).filter(
    (name) => !(byLabel && name.startsWith("problem")) && !(byNumber && name === "optimizer code"),
  );
  const settings = names.filter((name) => own[name] != null).map((name) => [shortName(name, names), own[name]]);
  const parts = [byNumber && versionText(job.legend), byLabel && job.legend.problem];
  return [...parts, format.settings(Object.fromEntries(settings))].filter(Boolean).join(", ");
}

/** Jobs with one name, or with none, are told apart by their settings, and failing that by their ids. */
function named(runs) {
  const base = (job) => (!job.sweep_id && job.name) || job.legend.optimizer;
  const jobs = runs.map(({ job }) => job);
  const namesakes = Map.groupBy(jobs, base);
  const name = (job, ...details) =>
    details.some(Boolean) ? `${base(job)} (${details.filter(Boolean).join(", ")})` : base(job);
  const details = jobs.map((job) => detail(job, namesakes.get(base(job))));
  const names = jobs.map((job, place) => name(job, details[place]));
  return runs.map((run, place) => {
    const isShared = names.indexOf(names[place]) !== names.lastIndexOf(names[place]);
    return { ...run, name: name(run.job, details[place], isShared && run.job.id), style: run.job.legend };
  });
}

function differences(runs, remove) {
  const names = differing(runs.map(({ job }) => settingsOf(job))).filter((name) => name !== "optimizer.name");
  const value = (job, name) =>
    settingsOf(job)[name] == null ? format.NONE : format.setting(settingsOf(job)[name], 15);
  const columns = [
    { title: "Job", cell: ({ job, name }) => h("a.label", { href: `#/jobs/${job.id}` }, name) },
    { title: "Optimizer", cell: ({ job }) => legendTag(job.legend) },
    { title: "Problem", cell: ({ job }) => problemCell(job) },
    { title: "Status", cell: ({ job }) => h("span.inline", status(job), caveatBadges(job.result)) },
    ...measureColumns(runs.map(({ job }) => job)).map((column) => ({ ...column, cell: ({ job }) => column.cell(job) })),
    ...names.map((name) => ({
      title: h("code", shortName(name, names)),
      hint: name,
      cell: ({ job }) => value(job, name),
    })),
    {
      title: h("span.unseen", "Actions"),
      kind: "tight",
      cell: ({ job, name }) =>
        action(".quiet.small", "Remove", () => remove(job.id), { "aria-label": `Remove ${name}` }),
    },
  ];
  return table("Compared jobs", columns, runs, { key: ({ job }) => job.id });
}

// Chosen jobs on one plot, with the settings in which they differ.

import { get, path } from "../core/api.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { poll } from "../core/poll.js";
import { differing, flatten, isActive } from "../core/specs.js";
import { caveatBadges, optimizerTag, status } from "../parts/badges.js";
import { card, empty, heading } from "../parts/blocks.js";
import { action } from "../parts/controls.js";
import { link, measureColumns } from "../parts/listings.js";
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
    const problems = new Set(runs.map(({ job }) => JSON.stringify([job.spec.problem, job.dataset?.fingerprint])));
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
    );
    curves.retitle(quantityTitle(choices.quantity));
    show(curves.controls, curveControls(view, choices, render));
    curves.draw((ink) => curvesPicture(runs, choices, ink));
  }

  const refresh = poll(view, async () => {
    const ids = wanted().slice(0, MOST_COMPARED);
    await Promise.all(ids.map(load));
    const found = ids.map((id) => loaded.get(id)).filter(Boolean);
    const name = found.map(({ job }) => job.spec.optimizer.name);
    runs = named(found, (await get("/optimizers/styles", { name }, view.signal)).items);
    render();
    return [...loaded.values()].some((run) => run && isActive(run.job)) ? 1000 : null;
  });
}

function settingsOf({ spec: { problem, optimizer, budget, seed }, code }) {
  const versions = Object.entries(code).filter(([, version]) => version);
  const pins = versions.map(([role, version]) => [`${role} code`, format.version(version)]);
  return { ...flatten({ problem, optimizer, budget, seed }), ...Object.fromEntries(pins) };
}

const shortName = (name) => name.replace(/^(problem|optimizer)\./, "");

/** Jobs with one name, or with none, are told apart by their settings. */
function named(runs, styles) {
  const base = ({ job }) => (!job.sweep_id && job.name) || job.spec.optimizer.name;
  const namesakes = Map.groupBy(runs, base);
  return runs.map((run, place) => {
    const own = settingsOf(run.job);
    const others = namesakes.get(base(run));
    const apart = differing(others.map(({ job }) => settingsOf(job))).filter((name) => own[name] != null);
    const detail = format.settings(Object.fromEntries(apart.map((name) => [shortName(name), own[name]])));
    const name = others.length > 1 ? `${base(run)} (${detail || run.job.id})` : base(run);
    return { ...run, name, style: styles[place] };
  });
}

function differences(runs, remove) {
  const names = differing(runs.map(({ job }) => settingsOf(job))).filter((name) => name !== "optimizer.name");
  const value = (job, name) =>
    settingsOf(job)[name] == null ? format.NONE : format.setting(settingsOf(job)[name], 15);
  const columns = [
    { title: "Job", cell: ({ job, name }) => link(`#/jobs/${job.id}`, name) },
    { title: "Optimizer", cell: ({ job, style }) => optimizerTag(job.spec.optimizer.name, style) },
    { title: "Status", cell: ({ job }) => h("span.inline", status(job), caveatBadges(job.result)) },
    ...measureColumns(runs.map(({ job }) => job)).map((column) => ({ ...column, cell: ({ job }) => column.cell(job) })),
    ...names.map((name) => ({ title: h("code", shortName(name)), hint: name, cell: ({ job }) => value(job, name) })),
    {
      title: h("span.unseen", "Actions"),
      kind: "tight",
      cell: ({ job, name }) =>
        action(".quiet.small", "Remove", () => remove(job.id), { "aria-label": `Remove ${name}` }),
    },
  ];
  return table("Compared jobs", columns, runs, { key: ({ job }) => job.id });
}

// A job's labels in its sweep, and its line. The service chooses all colours: the dashboard has none of its own.

import { get } from "./api.js";
import { withImports } from "./imports.js";

const UNKNOWN = { color: "#777777", dark_color: "#aaaaaa", dash: "solid", version: null, problem: null, repeat: null };
const byView = new WeakMap();

/** For a job that has been deleted since it was read. */
const fallback = (job) => ({ ...UNKNOWN, targets: {}, optimizer: job.spec.optimizer.name });

async function ask(jobs, view, query) {
  const { items } = await get("/legend", { job: jobs.map((job) => job.id), ...query }, view.signal);
  return jobs.map((job) => items.find((item) => item.job_id === job.id) ?? fallback(job));
}

/** The jobs, each with its `legend`. A view asks about each job once. */
export async function withLegends(jobs, view) {
  if (!byView.has(view)) byView.set(view, new Map());
  const known = byView.get(view);
  const fresh = jobs.filter((job) => !known.has(job.id));
  if (fresh.length) (await ask(fresh, view)).forEach((legend, place) => known.set(fresh[place].id, legend));
  return jobs.map((job) => ({ ...job, legend: known.get(job.id) }));
}

/** The legends of jobs that share a plot, and so need a colour each. */
export const legendsInOnePlot = (jobs, view) => ask(jobs, view, { one_plot: true });

/** A page of the list of jobs, with their legends and `imported`. */
export async function getJobs(query, view) {
  const page = await get("/jobs", query, view.signal);
  return { ...page, items: await withLegends(await withImports(page.items, view), view) };
}

/** "v3", unless the label says so itself. */
export function versionText({ optimizer, version }) {
  return version !== null && !optimizer.endsWith(` v${version}`) ? `v${version}` : null;
}

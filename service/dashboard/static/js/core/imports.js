// Which jobs came in a bundle. Only a job's sweep says so.

import { get, path } from "./api.js";

const bySweep = new Map();

export const isRetryable = (job) => ["failed", "cancelled"].includes(job.status);

/** The jobs, with `imported` set on those that could otherwise be retried. Each sweep is asked about once. */
export async function withImports(jobs, view) {
  const unknown = jobs.filter((job) => job.sweep_id && isRetryable(job) && !bySweep.has(job.sweep_id));
  async function ask(id) {
    try {
      bySweep.set(id, (await get(path`/sweeps/${id}`, {}, view.signal)).imported_at !== null);
    } catch (error) {
      if (error.status !== 404) throw error;
    }
  }
  await Promise.all([...new Set(unknown.map((job) => job.sweep_id))].map(ask));
  return jobs.map((job) => ({ ...job, imported: bySweep.get(job.sweep_id) }));
}

// One job's state, rows and Hessian updates, kept current from its stream.

import { apiUrl, get, getAll, path } from "../core/api.js";
import { follow } from "../core/events.js";
import { poll } from "../core/poll.js";
import { isActive } from "../core/specs.js";

// The service thins, so the cost of a plot does not grow with the job.
const POINTS = 2000;
const POINTS_PER_EVENT = 40;
const MOST_UPDATES = 3000;

/** Calls `changed(state)` with {job, rows, total, updates, moreUpdates}. Returns a function that reads anew. */
export function feed(view, changed) {
  const route = path`/jobs/${view.id}`;
  let stream = null;
  let full = null; // the first updates of an attempt that has too many: they cannot change

  const reload = poll(view, async () => {
    // The job comes first: rows that are read after it has ended are all its rows.
    const job = await get(route, {}, view.signal);
    const [metrics, updates] = await Promise.all([
      get(`${route}/metrics`, { max_points: POINTS }, view.signal),
      full?.attempt === job.attempt && job.status !== "queued"
        ? full
        : getAll(`${route}/hessian-updates`, {}, view.signal, MOST_UPDATES),
    ]);
    full = updates.next === null ? null : { ...updates, attempt: job.attempt };
    const state = { job, rows: metrics.items, total: metrics.total, updates: updates.items };
    state.moreUpdates = updates.next !== null;
    changed(state);
    // Someone else may retry a job that failed or was cancelled.
    if (!isActive(job)) return job.status === "succeeded" ? null : waitForRetry(job);
    if (metrics.attempt !== job.attempt) return 0;
    return state.moreUpdates ? 3000 : live(state);
  });

  function interruptible() {
    stream?.abort();
    stream = new AbortController();
    return AbortSignal.any([view.signal, stream.signal]);
  }

  async function waitForRetry({ status, attempt }) {
    const signal = interruptible();
    const check = async () => {
      const now = await get(route, {}, signal);
      if (now.status !== status || now.attempt !== attempt) again();
      return 3000;
    };
    poll({ signal, fail: (error) => signal.aborted || view.fail(error) }, check);
    return null;
  }

  async function live(state) {
    const signal = interruptible();
    const lastId = `${state.job.attempt}:${state.rows.at(-1)?.iteration ?? -1}:${state.updates.length}`;
    function handle(name, data) {
      if (name === "status") state.job = data;
      else if (name === "metrics") append(state, data);
      else if (name === "hessian-update") state.updates.push(data);
      else if (name === "reset") Object.assign(state, { rows: [], total: 0, updates: [] });
      changed(state);
      // Start again from an evenly thinned curve, so that a long run cannot fill the page's memory.
      if (state.rows.length > 2 * POINTS || state.updates.length > MOST_UPDATES) again();
    }
    try {
      const events = apiUrl(`${route}/events`, { max_points: POINTS_PER_EVENT });
      return (await follow(events, lastId, signal, handle)) ? 0 : 1000;
    } catch (error) {
      if (!stream.signal.aborted) throw error;
      return 0;
    }
  }

  function again() {
    stream?.abort();
    reload();
  }
  return again;
}

function append(state, { items, progress, thinned }) {
  state.rows.push(...items);
  // An event does not say how many rows it left out.
  state.total = thinned || state.total === null ? null : state.total + items.length;
  const measured = items.findLast((row) => row.objective !== null) ?? state.job.latest ?? {};
  const { iteration, grad_evals, epochs, seconds } = items.at(-1);
  const latest = { gap: measured.gap, objective: measured.objective, grad_evals, epochs };
  state.job = { ...state.job, progress, latest: { ...latest, iterations: iteration, solver_seconds: seconds } };
}

// The answers of a sweep's analysis routes. Each is asked for again only when it can have changed.

import { get, path } from "../core/api.js";
import { isActive } from "../core/specs.js";

/** The least milliseconds between two answers while a sweep runs. These routes read all its runs, or their curves. */
const RESTS = { ranking: 2000, versus: 2000, budgets: 10_000, tuning: 10_000, sensitivity: 10_000 };
// A rest is also this many times as long as the answer took, so that a large sweep is asked less often.
const REST_FACTOR = 10;

export function answersOf(view) {
  const asked = new Map();
  const shown = new Map();

  /** The last answer again, unless the question or the sweep's results have changed. */
  function ask(part, query, sweep, read = get) {
    const question = JSON.stringify(query);
    const results = JSON.stringify([sweep.status, sweep.counts.done, sweep.counts.total]);
    const last = asked.get(part);
    const began = performance.now();
    if (last?.question === question && (last.results === results || (isActive(sweep) && began < last.due)))
      return last.answer;
    const entry = { question, results, due: Infinity };
    entry.answer = read(path`/sweeps/${view.id}/${part}`, query, view.signal).finally(() => {
      const now = performance.now();
      entry.due = part in RESTS ? now + Math.max(RESTS[part], REST_FACTOR * (now - began)) : 0;
    });
    asked.set(part, entry);
    return entry.answer;
  }

  /** For an answer that the page does not wait for. `render` is called if it, or the link, is new. */
  function whenAnswered(part, query, sweep, render) {
    const wanted = { answer: ask(part, query, sweep), link: JSON.stringify(view.query) };
    if (shown.get(part)?.answer === wanted.answer && shown.get(part).link === wanted.link) return;
    shown.set(part, wanted);
    wanted.answer
      .catch(asRefusal)
      .then((answer) => shown.get(part) === wanted && render(answer))
      .catch(view.fail);
  }

  return { ask, whenAnswered };
}

/** A question that the service cannot answer, such as for a metric that some runs lack, spoils only its own card. */
export function asRefusal(error) {
  if (error.status !== 422) throw error;
  return { refusal: error.message };
}

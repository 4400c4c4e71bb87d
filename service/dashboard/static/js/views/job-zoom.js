// Zooming into a thinned curve fetches the rows that were left out there.

import { get, path } from "../core/api.js";

const POINTS = 2000;
// On a log axis, the first hundredth of a run takes most of the width.
const START_SHARE = 0.01;

/** `changed` is called when `withDetail` has something new to give. */
export function zoomer(view, changed) {
  let range = null;
  let axes = null;
  let asked = null;
  let detail = null;

  async function load(span, attempt) {
    const key = JSON.stringify([span, attempt]);
    if (key === asked) return;
    asked = key;
    const page = await get(path`/jobs/${view.id}/metrics`, { ...span, max_points: POINTS }, view.signal);
    if (key !== asked) return;
    detail = { ...span, ...page };
    changed();
  }

  /** The iterations to fetch: those in the range, and a row more on each side so that the line reaches the frame. */
  function spanOf(rows, { axis, logX }) {
    if (!range) return logX ? { after: -1, until: rows[Math.floor(START_SHARE * rows.length)].iteration } : null;
    const first = rows.findLast((row) => row[axis] < range[0]) ?? rows[0];
    const last = rows.find((row) => row[axis] > range[1]) ?? rows.at(-1);
    return { after: first.iteration - 1, until: last.iteration };
  }

  /** {rows, note}: the job's rows, with finer ones in the range that is looked at. */
  function withDetail({ job, rows, total }, choices) {
    const now = `${choices.quantity} ${choices.axis} ${choices.logX}`;
    if (now !== axes) [axes, range] = [now, null];
    const thinned = total === null || total > rows.length;
    const span = thinned && rows.length ? spanOf(rows, choices) : null;
    if (!span) return { rows, note: thinned && "Drag to zoom in on more of them." };
    load(span, job.attempt).catch(view.fail);
    if (detail?.attempt !== job.attempt) return { rows };
    const before = rows.filter((row) => row.iteration <= detail.after);
    const after = rows.filter((row) => row.iteration > detail.until);
    const whole = range && !detail.thinned && detail.after <= span.after && detail.until >= span.until;
    return { rows: [...before, ...detail.items, ...after], note: whole && "In this range, every row is drawn." };
  }

  function onZoom(next) {
    range = next;
    changed();
  }
  return { onZoom, withDetail };
}

// The vertical axis for a loss or an accuracy, and its target's line. `reports/metric_axis.py` is its twin.
// Optimizers differ at the end of their curves. The first steps and runs that blow up would flatten that part, so
// they may leave the frame.

import * as format from "../core/format.js";
import { extent, yScale } from "./scales.js";

const EARLY = 0.1; // the share of a run that need not fit
const SPIKES = 0.05; // the share of its later values that need not fit either
const WIDE = 3; // the ratio from which the scale is logarithmic
const [MARGIN, HEADROOM] = [0.06, 0.25]; // as shares of the height

/** 1 if lower is better, -1 if higher is, and 0 if that is not known. */
function directionOf(quantity, start, target) {
  if (quantity === "objective" || quantity.endsWith("loss")) return 1;
  if (quantity.endsWith("accuracy")) return -1;
  return target == null ? 0 : target < start ? 1 : -1;
}

function lateLevel(points) {
  const [end, last] = points.at(-1);
  const late = points.filter(([x]) => x >= EARLY * end).map(([, y]) => y);
  return Math.max(late.sort((a, b) => b - a)[Math.floor(SPIKES * late.length)], last);
}

/** The range as Plotly takes it, which on a log scale is in decades. */
function metricRange(curves, direction, target, whole) {
  // From here on, lower is better.
  const signed = (values) => values.filter((y) => y != null).map((y) => direction * y);
  const finite = curves
    .map(({ x, middle }) => middle.flatMap((y, place) => (y == null ? [] : [[x[place], direction * y]])))
    .filter((points) => points.length);
  const learners = finite.filter((points) => points.at(-1)[1] < points[0][1]);
  const levels = signed([target]);
  const [low] = extent([...levels, ...signed(curves.flatMap(({ middle, edges }) => [middle, ...edges].flat()))]);
  const [, highest] = extent([...levels, ...signed(curves.flatMap(({ middle }) => middle))]);
  const reached = learners.map((points) => (whole ? points[0][1] : lateLevel(points)));
  const start = Math.max(...finite.map((points) => points[0][1]));
  const ceiling = start + (Math.abs(start) || 1);
  const high = Math.max(...levels, Math.min(learners.length ? Math.max(...reached) : highest, ceiling));
  const log = direction > 0 && low > 0 && high > WIDE * low;
  const [from, to, most] = [low, high, highest].map((value) => (log ? Math.log10(value) : value));
  const span = to - from || most - from || Math.abs(from) || 1;
  const ends = [from - MARGIN * span, Math.min(to + HEADROOM * span, most + MARGIN * span)];
  return { log, range: extent(ends.map((end) => direction * end)), isCut: ends[1] < most };
}

/**
 * Like `yScale`, for curves along runs. Each is {name, x, middle, edges}, where `edges` lists the sides of its band, if
 * any. With `whole`, the start of the runs fits too. `cut` is for `yScale`, which takes the other quantities.
 */
export function curveScale(quantity, curves, { target, whole, cut }, ink) {
  const start = curves.flatMap(({ middle }) => middle).find((y) => y != null);
  const direction = start === undefined ? 0 : directionOf(quantity, start, target);
  if (!direction) {
    const series = curves.flatMap(({ middle, edges }) => [middle, ...edges]);
    return { ...yScale(quantity, series, { cut }), shapes: [] };
  }
  const { log, range, isCut } = metricRange(curves, direction, target, whole);
  const [bottom, top] = range.map((end) => (log ? 10 ** end : end));
  const isOutside = (y) => y < bottom || y > top;
  const outside = curves.filter(({ middle }) => isOutside(middle.findLast((y) => y != null))).map(({ name }) => name);
  const line = target != null && {
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: target,
    y1: target,
    line: { color: ink.text, width: 1, dash: "4px,3px" },
    label: {
      text: `target ${format.number(target, 4)}`,
      textposition: "start",
      yanchor: direction > 0 ? "bottom" : "top",
      font: { color: ink.text, size: 11 },
    },
  };
  return {
    axis: log ? { type: "log", range, tickformat: ".3~g" } : { type: "linear", range, exponentformat: "e" },
    notes: [
      outside.length > 0 && `Outside the frame at the end: ${format.some(outside)}.`,
      isCut && "The axis fits the later part of the curves. Double-click to see all.",
    ],
    annotations: [],
    shapes: line ? [line] : [],
    place: (value) => value,
    digits: ".8~g",
  };
}

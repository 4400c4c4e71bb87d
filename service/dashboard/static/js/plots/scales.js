// Axes, and what a log scale does with zeros and with runs that blow up.

import * as format from "../core/format.js";
import { segments, toggle } from "../parts/controls.js";

export const AXES = {
  grad_evals: { label: "Gradients", title: "Per-sample gradients", unit: "gradients", digits: ",.0f" },
  epochs: { label: "Epochs", title: "Epochs", unit: "epochs", digits: ".4~g" },
  iteration: { label: "Iterations", title: "Iterations", unit: "iterations", digits: ",.0f" },
  seconds: { label: "Seconds", title: "Solver seconds", unit: "s", digits: ".3~g" },
};

const QUANTITIES = { gap: "Optimality gap", objective: "Objective" };
const BLOW_UP = 1e4;

export const quantityTitle = (name) =>
  QUANTITIES[name] ?? name.replaceAll("_", " ").replace(/^./, (c) => c.toUpperCase());

/** An expectation has no epochs. */
export const axesFor = (hasEpochs) => Object.keys(AXES).filter((name) => hasEpochs || name !== "epochs");

/** For runs that are judged by this goal. */
export const usualAxis = (goal) => (goal === "iterations" ? "iteration" : "grad_evals");

export function xAxis(axis, log) {
  return { title: AXES[axis].title, type: log ? "log" : "linear", rangemode: "nonnegative" };
}

export function axisControls(view, axes, current, changed) {
  function choose(changes) {
    view.choose(changes);
    changed();
  }
  const options = axes.map((name) => [name, AXES[name].label]);
  return [
    segments("Horizontal axis", options, current, (axis) => choose({ axis })),
    toggle("Log x", view.query.x === "log", (on) => choose({ x: on ? "log" : null })),
  ];
}

export function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

/**
 * How to draw these `series` (lists of numbers and nulls) of one quantity. A gap is always on a log scale, and
 * anything else if it is positive and spans two decades, or a loss a factor of 3.
 * `place` gives the height at which a value is drawn.
 * With `cut`, a run that climbs far above every start leaves the frame, so that it does not flatten the others.
 */
export function yScale(quantity, series, { cut = false } = {}) {
  const values = series.flat().filter((value) => value != null);
  const [low, high] = extent(values);
  const [least] = extent(values.filter((value) => value > 0));
  const isLoss = quantity.endsWith("loss");
  const log = quantity === "gap" || (low > 0 && high > (isLoss ? 3 : 100) * low);
  const floor = Number.isFinite(least) ? 10 ** Math.max(Math.floor(Math.log10(least)) - 1, -300) : 1e-16;
  const axis = { type: log ? "log" : "linear" };
  if (!log) axis.exponentformat = "e";
  else if (isLoss) axis.tickformat = ".3~g";
  const notes = [log && low <= 0 && `A gap of exactly 0 is drawn at ${format.number(floor)}.`];
  // In the plot too, since a saved picture has no notes.
  const zero = { text: "exactly 0", xref: "paper", x: 0, y: Math.log10(floor), xanchor: "left", yanchor: "bottom" };
  const annotations = log && low <= 0 ? [{ ...zero, showarrow: false, font: { size: 11 } }] : [];
  const starts = series.map((one) => one.find((value) => value != null)).filter((value) => value != null);
  const [, start] = extent(starts.map(Math.abs));
  if (cut && log && start > 0 && high > BLOW_UP * start) {
    axis.range = [Math.log10(low > 0 ? low : floor) - 0.3, Math.log10(start) + 2];
    notes.push("Curves that rise far above their start leave the frame.");
  }
  const place = (value) => (value != null && log && value <= 0 ? floor : value);
  return { axis, notes, annotations, place, digits: quantity === "gap" ? ".3~e" : ".8~g" };
}

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star"];

const channels = (colour) => [1, 3, 5].map((place) => parseInt(colour.slice(place, place + 2), 16));

// The gaps of Plotly's own long dash break a noisy curve into pieces.
const DASHES = { longdash: "12px,3px" };

export const lineOf = (style, ink) => ({ color: ink.of(style), dash: DASHES[style.dash] ?? style.dash, width: 2 });

export const symbolOf = (place) => SYMBOLS[place % SYMBOLS.length];

export function translucent(colour, opacity) {
  return `rgba(${channels(colour)},${opacity})`;
}

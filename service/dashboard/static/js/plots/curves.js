// Jobs' curves: one job with its Hessian updates, or several against each other.

import { caveatsOf } from "../core/caveats.js";
import * as format from "../core/format.js";
import { menu, segments } from "../parts/controls.js";
import { legendNames, plain } from "./figure.js";
import { curveScale } from "./metric-axis.js";
import { AXES, axesFor, axisControls, lineOf, quantityTitle, usualAxis, xAxis } from "./scales.js";

const FEW_POINTS = 40;
const MANY_POINTS = 1000;
const MOST_MARKS = 200;
const MOST_RULES = 40;

const has = (rows, column) => rows.some((row) => row[column] != null);

/**
 * What the link asks for, among what every one of these lists of rows can show. By default it is what the goal in
 * their `legends` is about, or else the gap, or else the holdout's loss.
 */
export function curveChoices(view, rowLists, legends) {
  const filled = rowLists.filter((rows) => rows.length);
  const measured = filled.filter((rows) => has(rows, "objective"));
  const own = Object.keys(filled[0]?.at(-1) ?? {}).filter(
    (name) => !(name in AXES) && !["gap", "objective"].includes(name) && filled.every((rows) => has(rows, name)),
  );
  const quantities = [...(measured.every((rows) => has(rows, "gap")) ? ["gap"] : []), "objective", ...own];
  const axes = axesFor(filled.every((rows) => has(rows, "epochs")));
  const shared = (read) => (new Set(legends.map(read)).size === 1 ? read(legends[0]) : null);
  const usual = [shared((legend) => legend.quantity), "gap", "holdout_loss", "objective"];
  const quantity = view.choice("y", [usual.find((name) => quantities.includes(name)), ...quantities]);
  const goal = shared((legend) => legend.goal);
  const axis = view.choice("axis", [usualAxis(goal), ...axes]);
  const target = shared((legend) => legend.targets[quantity]);
  return { quantities, axes, quantity, axis, target, logX: view.query.x === "log" };
}

export function curveControls(view, { quantities, axes, quantity, axis }, changed) {
  const options = quantities.map((name) => [name, name === "gap" ? "Gap" : quantityTitle(name)]);
  function choose(y) {
    view.choose({ y });
    changed();
  }
  const chooser = options.length > 3 ? menu : segments;
  return [
    options.length > 1 && chooser("Quantity", options, quantity, choose),
    axisControls(view, axes, axis, changed),
  ];
}

/**
 * Each run is {name, style, rows, total, note, moreUpdates}, and its `job` where that is to be marked.
 * `total` counts its stored rows; null means more than `rows`.
 */
export function curvesPicture(runs, { quantity, quantities, axis, target, logX }, ink, updates = []) {
  const drawn = runs.map((run) => run.rows.filter((row) => row[quantity] != null && row[axis] != null));
  if (drawn.every((rows) => !rows.length)) return { message: "No rows have been recorded." };
  const series = drawn.map((rows) => rows.map((row) => row[quantity]));
  const curves = drawn.map((rows, place) => ({
    name: runs[place].name,
    x: rows.map((row) => row[axis]),
    middle: series[place],
    edges: [],
  }));
  const scale = curveScale(quantity, curves, { target, whole: logX, cut: runs.length > 1 }, ink);
  const legendName = legendNames(runs.map((run) => run.name));
  const traces = runs.map(({ name, style, job }, place) => ({
    name: legendName(name, caveatsOf([job?.result], axis === "seconds")),
    mode: drawn[place].length <= FEW_POINTS ? "lines+markers" : "lines",
    x: curves[place].x,
    y: series[place].map(scale.place),
    customdata: series[place],
    line: {
      ...lineOf(style, ink),
      width: drawn[place].length > MANY_POINTS ? 1.3 : 2,
      ...(runs.length === 1 && { dash: "solid" }),
    },
    marker: { size: 5 },
    hovertemplate: pointLabel(axis, scale),
  }));
  const which = runs[0].moreUpdates ? "the first" : "the";
  const marked = everyNth(updates, MOST_MARKS);
  if (marked.length) traces.push(...updateMarks(marked, updates, runs[0].rows, axis, ink));
  return {
    traces,
    layout: {
      annotations: scale.annotations,
      shapes: scale.shapes,
      uirevision: `${quantity} ${axis} ${logX}`,
      xaxis: xAxis(axis, logX),
      yaxis: { title: plain(quantityTitle(quantity)), ...scale.axis },
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    },
    notes: [
      thinningNote(runs),
      ...runs.map((run) => run.note),
      !quantities.includes("gap") && quantity === "objective" && "With no known optimum there is no gap to show.",
      marked.length < updates.length &&
        `${marked.length} of ${which} ${format.count(updates.length)} updates are marked.`,
      ...scale.notes,
    ],
  };
}

export function pointLabel(axis, scale) {
  const { digits, unit } = AXES[axis];
  return `<b>%{fullData.name}</b><br>%{customdata:${scale.digits}} at %{x:${digits}} ${unit}<extra></extra>`;
}

function thinningNote(runs) {
  if (runs[0].total === null) return `Thinned to ${format.count(runs[0].rows.length)} rows, keeping ends and spikes.`;
  const thinned = runs.filter((run) => run.total > run.rows.length);
  if (!thinned.length) return null;
  const sum = (count) => format.count(thinned.reduce((total, run) => total + count(run), 0));
  const which = runs.length === 1 ? "Thinned" : `${thinned.length} of ${runs.length} curves are thinned`;
  return `${which} to ${sum((run) => run.rows.length)} of ${sum((run) => run.total)} rows, keeping ends and spikes.`;
}

function everyNth(items, most) {
  const stride = Math.ceil(items.length / most);
  return items.filter((_, place) => place % stride === 0);
}

/** Where a Hessian update lies on an axis. It records no epochs, so those come from the rows' own ratio. */
export function updatePosition(rows, axis) {
  if (axis !== "epochs") return (update) => update[axis === "seconds" ? "solver_seconds" : axis];
  const row = rows.findLast((one) => one.grad_evals > 0);
  return (update) => row && (update.grad_evals * row.epochs) / row.grad_evals;
}

function updateMarks(marked, updates, rows, axis, ink) {
  const x = marked.map(updatePosition(rows, axis));
  const { digits, unit } = AXES[axis];
  const shared = { yaxis: "y2", legendgroup: "updates", name: "Hessian update" };
  const marks = {
    ...shared,
    mode: "markers",
    x,
    y: x.map(() => 0.985),
    customdata: marked.map((update) => updates.indexOf(update) + 1),
    marker: { symbol: "triangle-down", size: 8, color: ink.muted },
    hovertemplate: `<b>Hessian update %{customdata}</b><br>at %{x:${digits}} ${unit}<extra></extra>`,
  };
  const rules = {
    ...shared,
    mode: "lines",
    x: x.flatMap((at) => [at, at, null]),
    y: x.flatMap(() => [0, 0.985, null]),
    line: { color: ink.muted, width: 1, dash: "2px,3px" },
    opacity: 0.45,
    showlegend: false,
    hoverinfo: "skip",
  };
  return marked.length <= MOST_RULES ? [rules, marks] : [marks];
}

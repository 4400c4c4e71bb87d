// The Hessian estimate: its extreme eigenvalues over a run, and the search behind one update.

import { updatePosition } from "./curves.js";
import { AXES, translucent, xAxis } from "./scales.js";

const FEW_POINTS = 60;

export function eigenvaluePicture({ updates, rows, style, axis, logX }, ink) {
  const x = updates.map(updatePosition(rows, axis));
  const colour = ink.of(style);
  const sources = [
    ["", "Estimate", { color: colour, width: 2 }],
    ["true_", "True Hessian", { color: ink.text, width: 1.5, dash: "dash" }],
    ["bfgs_", "BFGS", { color: ink.muted, width: 1.5, dash: "dot" }],
  ].filter(([prefix]) => updates.some((update) => update[`${prefix}max_eigenvalue`] != null));
  const traces = sources.flatMap(([prefix, name, line]) =>
    ["min", "max"].map((end) => ({
      name,
      legendgroup: name,
      showlegend: end === "min",
      mode: updates.length <= FEW_POINTS ? "lines+markers" : "lines",
      x,
      y: updates.map((update) => update[`${prefix}${end}_eigenvalue`]),
      customdata: updates.map((_, place) => place + 1),
      line,
      marker: { size: 5 },
      ...(!prefix && end === "max" && { fill: "tonexty", fillcolor: translucent(colour, 0.08) }),
      hovertemplate:
        `<b>${name}, update %{customdata}</b><br>${end === "min" ? "smallest" : "largest"} %{y:.3~e} ` +
        `at %{x:${AXES[axis].digits}} ${AXES[axis].unit}<extra></extra>`,
    })),
  );
  const negative = traces.some((trace) => trace.y.some((value) => value != null && value <= 0));
  return {
    traces,
    layout: {
      uirevision: `${axis} ${logX}`,
      showlegend: sources.length > 1,
      xaxis: xAxis(axis, logX),
      yaxis: { title: "Eigenvalue", type: "log" },
    },
    notes: ["The smallest and the largest, after each update.", negative && "Values of 0 or less are left out."],
  };
}

export function tracePicture({ update, style }, ink) {
  const steps = update.trace;
  if (!steps.length) return { message: "This update needed no Newton-CG search, so it has no trace." };
  const x = steps.map((_, place) => place);
  const colour = ink.of(style);
  const traces = [
    {
      name: "CG iterations",
      type: "bar",
      x,
      y: steps.map((step) => step.cg_iterations),
      marker: { color: translucent(colour, 0.22) },
      hovertemplate: "%{y} CG iterations<extra></extra>",
    },
    {
      name: "Gradient norm",
      yaxis: "y2",
      mode: "lines+markers",
      x,
      y: steps.map((step) => step.gradient_norm),
      customdata: steps.map((step) => [step.path_step, step.beta, step.step_length]),
      line: { color: colour, width: 2 },
      marker: { size: 5 },
      hovertemplate:
        "<b>Gradient norm %{y:.3~e}</b><br>path step %{customdata[0]}, beta %{customdata[1]:.3~g}" +
        "<br>step length %{customdata[2]:.3~g}<extra></extra>",
    },
    {
      name: "Tolerance",
      yaxis: "y2",
      mode: "lines",
      x,
      y: steps.map((step) => step.tolerance),
      line: { color: ink.muted, width: 1.5, dash: "dash", shape: "hv" },
      hovertemplate: "Tolerance %{y:.3~e}<extra></extra>",
    },
  ];
  const cgStep = Math.ceil(Math.max(1, ...steps.map((step) => step.cg_iterations)) / 5);
  // The bars are on the first axis so that the lines are drawn over them.
  return {
    traces,
    layout: {
      uirevision: update.iteration,
      xaxis: { title: "Newton iteration", showgrid: false, ...(steps.length < 10 && { dtick: 1 }) },
      yaxis: { title: "CG iterations", side: "right", showgrid: false, rangemode: "tozero", dtick: cgStep },
      yaxis2: { title: "Gradient norm", type: "log", overlaying: "y", side: "left" },
    },
  };
}

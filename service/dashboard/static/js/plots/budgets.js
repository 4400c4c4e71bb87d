// The optimizers' mean ranks as the budget grows.

import { legendNames } from "./figure.js";
import { AXES, lineOf } from "./scales.js";
import { measureName } from "./settings.js";

/** `problem` is null for the mean over all problems. */
export function budgetsPicture({ axis, goal, problems, items }, problem, ink) {
  const shown = problem ?? (problems.length === 1 ? problems[0] : null);
  const lines = items.filter((line) => line.problem === shown);
  if (!lines.length) return { message: `The ranks appear when all runs on ${problem ?? "a problem"} have ended.` };
  const inShares = lines[0].budget[0] === null;
  const { title, digits, unit } = AXES[axis];
  const legendName = legendNames(lines.map((line) => line.optimizer));
  const at = inShares ? "%{x:.0%} of the budget" : `%{x:${digits}} ${unit}`;
  const where = shown === null ? "Over all problems" : `On ${shown}`;
  return {
    traces: lines.map((line) => ({
      name: legendName(line.optimizer),
      mode: "lines",
      x: inShares ? line.share : line.budget,
      y: line.mean_rank,
      line: lineOf(line, ink),
      hovertemplate: `<b>%{fullData.name}</b><br>mean rank %{y:.2f} at ${at}<extra></extra>`,
    })),
    layout: {
      uirevision: `${shown} ${goal}`,
      xaxis: inShares ? { title: "Share of each problem's budget", tickformat: ".0%" } : { title },
      yaxis: { title: "Mean rank", range: [lines.length + 0.2, 0.8], tick0: 1, dtick: Math.ceil(lines.length / 8) },
    },
    notes: [
      `${where}: the ranks by ${measureName(goal)}, had the runs stopped early.`,
      "The settings were chosen for the whole budget. A search for a smaller one might choose others.",
    ],
  };
}

// Dolan and Moré's performance profile.

import { caveatsOf } from "../core/caveats.js";
import * as format from "../core/format.js";
import { omissions } from "../core/omissions.js";
import { legendNames } from "./figure.js";
import { lineOf } from "./scales.js";
import { COSTS } from "./settings.js";

export function profilePicture({ cost, target, per, cases, against_best_seen, items, ...answer }, ink) {
  const leftOut = omissions(answer).filter(Boolean).join(" ");
  const unknown =
    against_best_seen.length > 0 && `Against the best seen, with no known optimum: ${format.some(against_best_seen)}.`;
  if (!cases) return { message: "A profile needs a problem whose runs have ended.", notes: [leftOut] };
  if (items.every((line) => !line.solved_share)) {
    return { message: `No optimizer reached ${target}. Try an easier target.`, notes: [leftOut] };
  }
  const end = 1.5 * Math.max(2, ...items.map((line) => line.ratio.at(-1)));
  const legendName = legendNames(items.map((line) => line.optimizer));
  const traces = items.map((line) => ({
    name: legendName(line.optimizer, caveatsOf([line], cost === "seconds")),
    mode: "lines",
    x: [...line.ratio, end],
    y: [...line.share, line.solved_share],
    line: { ...lineOf(line, ink), shape: "hv" },
    hovertemplate: "<b>%{fullData.name}</b><br>%{y:.0%} within %{x:.3~g} × the best<extra></extra>",
  }));
  const steps = end < 300 ? [1, 2, 5, 10, 20, 50, 100, 200] : Array.from({ length: 16 }, (_, power) => 10 ** power);
  const unit = cost === "seconds" ? "Solver seconds" : COSTS[cost];
  const counted = format.plural(cases, "case");
  const meaning = per === "seed" ? "A case is one seed on one problem." : "A case is a problem, at the median cost.";
  return {
    traces,
    layout: {
      uirevision: `${cost} ${per} ${target}`,
      xaxis: {
        title: `${unit}, relative to the best`,
        type: "log",
        range: [0, Math.log10(end)],
        tickvals: steps,
        ticktext: steps.map((step) => `${format.compact(step)}×`),
      },
      yaxis: { title: "Share solved", range: [-0.03, 1.03], tickformat: ".0%", dtick: 0.25 },
    },
    notes: [
      `The share of ${counted} solved to ${target} within a multiple of the best cost.`,
      meaning,
      unknown,
      leftOut,
    ],
  };
}

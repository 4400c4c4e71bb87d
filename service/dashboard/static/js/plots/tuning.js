// The best score that a search can expect, as its number of trials grows.

import * as format from "../core/format.js";
import { legendNames, plain } from "./figure.js";
import { lineOf, symbolOf, yScale } from "./scales.js";
import { isCost, measureName } from "./settings.js";

const LIKELY = 0.01; // A probability of no result from which a point is marked.
const FEW_TRIALS = 12;

export function tuningPicture({ items }, { optimizers, spec }, ink) {
  if (!items.length) return { message: "The curves appear when the first trials have ended." };
  const [{ problem, measure, geometric, budget_share }] = items;
  const failure = isCost(measure) ? "miss the target or are lost" : "are lost";
  const scoreless = items.filter((line) => line.expected.every((value) => value === null));
  if (scoreless.length === items.length) return { message: `On ${problem}, all trials ${failure}.` };
  const scale = yScale(
    measure,
    items.map((line) => line.expected),
  );
  const legendName = legendNames(optimizers);
  const traces = items.map((line) => {
    const symbol = symbolOf(optimizers.indexOf(line.optimizer));
    const risk = (place) =>
      line.no_result[place] >= LIKELY ? `<br>no result in ${Math.round(100 * line.no_result[place])}% of searches` : "";
    return {
      name: legendName(line.optimizer),
      mode: "lines+markers",
      x: line.trials,
      y: line.expected.map(scale.place),
      text: line.expected.map((value, place) => format.number(value, 4) + risk(place)),
      line: lineOf(line, ink),
      marker: { size: 7, symbol: line.no_result.map((share) => (share >= LIKELY ? `${symbol}-open` : symbol)) },
      hovertemplate: "<b>%{fullData.name}</b><br>best of %{x}: %{text}<extra></extra>",
    };
  });
  const most = Math.max(...items.map((line) => line.trials.at(-1)));
  const which = spec.search.method === "tpe" ? "a search's first trials" : "trials drawn at random from those that ran";
  const stop = measure === "gap" && spec.budget.target_gap;
  return {
    traces,
    layout: {
      uirevision: problem,
      xaxis: { title: "Trials", ...(most <= FEW_TRIALS && { dtick: 1 }) },
      yaxis: { title: plain(`Best ${measureName(measure)}`), ...scale.axis },
    },
    notes: [
      `On ${problem}: the ${geometric ? "geometric " : ""}mean of the best score among ${which}.`,
      "Scores are from the tuning seeds, so they are optimistic.",
      budget_share < 1 && `They are from the first rung of halving, at ${format.percent(budget_share)} of the budget.`,
      stop && `Gaps under ${format.number(stop)} count as that.`,
      items.some((line) => !scoreless.includes(line) && line.no_result[0] >= LIKELY) &&
        `A hollow marker leaves out the searches in which all trials ${failure}.`,
      scoreless.length > 0 && `All trials ${failure}: ${format.some(scoreless.map((line) => line.optimizer))}.`,
    ],
  };
}

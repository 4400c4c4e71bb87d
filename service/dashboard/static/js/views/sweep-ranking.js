// A sweep's ranking across all its problems.

import { h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { isActive } from "../core/specs.js";
import { card, empty, verdict } from "../parts/blocks.js";
import { table } from "../parts/table.js";
import { isOwnMetric, measureName } from "../plots/settings.js";
import { exports, optimizerColumn } from "./sweep-tables.js";

function headline({ items, provisional }) {
  const first = items.filter((item) => item.rank === 1).map((item) => item.optimizer);
  const [{ optimizer, tied_with }] = items;
  const start = provisional ? "So far: " : "";
  if (first.length > 1) return `${start}${format.some(first)} share the best mean rank.`;
  if (!tied_with.length) return `${start}${optimizer} ranks first, and is significantly better than every other.`;
  const whom = tied_with.length > 1 && tied_with.length === items.length - 1 ? "any other" : format.some(tied_with);
  return `${start}${optimizer} has the best mean rank, but these runs cannot tell it from ${whom}.`;
}

/** What the evidence of a ranking or a head-to-head is counted in. */
export function unitsText({ units, unit }) {
  const amount = format.plural(units, `independent ${unit}`);
  return unit === "tuning" ? `${amount} (all runs of one repeat on one problem, or in one seed group)` : amount;
}

/** While a sweep runs, advice to add repeats or seeds would overlook those that are still to come. */
export const adviceOf = (sweep, { advice }) => !isActive(sweep) && prose(advice);

function ranks(sweep, ranking, judge, untuned) {
  const { items, problems, blocks, goal, maximize } = ranking;
  const names = (labels) => (labels.length ? h("span.written", format.some(labels, 8)) : h("span.muted", "none"));
  const columns = [
    { title: "#", kind: "tight muted", cell: (item) => item.rank },
    optimizerColumn,
    { title: "Mean rank", kind: "number ranked", cell: (item) => item.mean_rank.toFixed(2) },
    items[0].mean_rank_low !== null && {
      title: "95% interval",
      kind: "number muted",
      cell: (item) => `${item.mean_rank_low.toFixed(1)} to ${item.mean_rank_high.toFixed(1)}`,
    },
    !isOwnMetric(goal) && {
      title: "Reached",
      hint: `Runs that reached ${ranking.target}`,
      kind: "number",
      cell: (item) => `${item.reached} / ${blocks}`,
    },
    items.some((item) => item.lost) && { title: "Lost", kind: "number", cell: (item) => item.lost },
    { title: "Cannot be told from", cell: (item) => names(item.tied_with) },
    problems.length > 1 && { title: "Best on", cell: (item) => names(item.best_on) },
  ];
  const notes = [
    `The runs on each seed are ranked by ${measureName(goal)}, the ${maximize ? "highest" : "lowest"} first.`,
    `The mean is over ${format.plural(blocks, "run")} of each, on ${format.plural(problems.length, "problem")}.`,
    `Two are told apart by a Wilcoxon signed-rank test over ${unitsText(ranking)},`,
    `at the 5% level${items.length > 2 ? " with Holm's correction for all pairs" : ""}.`,
    ranking.unit === "tuning" && untuned > 1 && "Between two that were not tuned, each seed counts.",
    ...judge.notes(ranking),
  ];
  return [
    verdict(headline(ranking), adviceOf(sweep, ranking)),
    table("Ranks", columns, items, { key: (item) => item.optimizer }),
    h("p.notes", notes.filter(Boolean).join(" ")),
  ];
}

export function rankingCard(sweep, ranking, board, judge) {
  const untuned = board.items.filter((item) => item.problem === sweep.problems[0] && item.trials === 1).length;
  const body = ranking.items?.length
    ? ranks(sweep, ranking, judge, untuned)
    : empty(ranking.refusal ?? "The ranking appears when all runs on a problem have ended.");
  const tools = [judge.control(), exports(sweep, "ranking", "the ranking", judge.query)];
  const element = card(sweep.problems.length > 1 ? "Ranking across problems" : "Ranking", body, tools);
  element.dataset.key = "ranking";
  return element;
}

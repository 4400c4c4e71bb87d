// What the ranking, the head-to-head and the ranks by budget judge by: the sweep's goal, or another metric.

import { h } from "../core/dom.js";
import * as format from "../core/format.js";
import { omissions } from "../core/omissions.js";
import { menu } from "../parts/controls.js";
import { COSTS, isCost, isOwnMetric, measureName } from "../plots/settings.js";

const hasResults = (item) => item.seeds > item.diverged + item.failed;

export const isTuned = (board) => board.items.some((item) => item.trials > 1);

/** By metric, the problems on which all optimizers report it. */
function reported({ items }) {
  const problems = new Map();
  for (const [problem, rivals] of Map.groupBy(items.filter(hasResults), (item) => item.problem)) {
    const isCommon = (name) => rivals.every((one) => name in one.median_metrics);
    const names = Object.keys(rivals[0].median_metrics).filter(isCommon);
    names.forEach((name) => problems.set(name, [...(problems.get(name) ?? []), problem]));
  }
  return problems;
}

/** {query, control(), notes(answer)} for the link's `metric`, among those that the leaderboard `board` has. */
export function judging(view, board, target_gap, choose) {
  const problems = reported(board);
  const withResults = board.items.filter(hasResults);
  const hasGap = withResults.some((item) => item.median_gap !== null);
  const usual = [...(hasGap ? ["gap"] : []), ...(hasGap || board.target_metric ? Object.keys(COSTS) : [])];
  const others = [...usual, ...problems.keys()].filter((name) => name !== board.goal);
  const metric = view.choice("metric", [null, ...others]);
  // On a problem without the metric all would tie, which would only blur the verdict.
  const having = problems.get(metric);
  const begun = [...new Set(withResults.map((item) => item.problem))];
  const lacking = having ? begun.filter((one) => !having.includes(one)) : [];
  const options = [["", `the goal: ${measureName(board.goal)}`], ...others.map((name) => [name, measureName(name)])];
  const control = () =>
    others.length > 0 &&
    h(
      "label.inline.muted.choice",
      "Judge by",
      menu("Judge by", options, metric, (name) => choose({ metric: name })),
    );
  const notes = ({ goal, against_best_seen, ...answer }) => [
    board.chosen_by
      ? `${isCost(goal) ? `Costs are to ${board.target}. ` : ""}The settings were chosen by the ${board.chosen_by}.`
      : metric && isTuned(board) && `The settings are still those that were chosen by the ${measureName(board.goal)}.`,
    lacking.length > 0 && `Left out, without ${metric}: ${format.some(lacking)}.`,
    !isOwnMetric(goal) &&
      against_best_seen.length > 0 &&
      `Judged by the final objective, with no known optimum: ${format.some(against_best_seen)}.`,
    ...omissions(answer),
  ];
  return { query: { metric, target_gap, problem: lacking.length ? having : null }, control, notes };
}

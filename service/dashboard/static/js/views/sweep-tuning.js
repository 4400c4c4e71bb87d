// How a sweep's results depend on the effort: on the budget, on the number of trials, and on each setting.

import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { go } from "../core/router.js";
import { optimizerTag } from "../parts/badges.js";
import { segments } from "../parts/controls.js";
import { budgetsPicture } from "../plots/budgets.js";
import { figure } from "../plots/figure.js";
import { searchedSettings, settingPicture } from "../plots/settings.js";
import { tuningPicture } from "../plots/tuning.js";
import { isTuned } from "./sweep-judging.js";

const SCOPES = [
  ["all", "All problems"],
  ["problem", "This problem"],
];

export function effortPanel(view, answers, choose) {
  const budgets = figure(view, "Rank as the budget grows");
  const tuning = figure(view, "Expected best as trials grow");
  const element = h("div.columns", budgets.element, tuning.element);

  function update(sweep, problem, board, judge) {
    budgets.element.hidden = sweep.optimizers.length < 2;
    tuning.element.hidden = !isTuned(board);
    element.hidden = budgets.element.hidden && tuning.element.hidden;
    const scope = view.choice("ranks", ["all", "problem"]);
    const scopes = segments("Scope", SCOPES, scope, (ranks) => choose({ ranks }));
    show(budgets.controls, sweep.problems.length > 1 && scopes);
    if (!budgets.element.hidden)
      answers.whenAnswered("budgets", judge.query, sweep, (found) =>
        budgets.draw((ink) => {
          if (found.refusal) return { message: found.refusal };
          if (scope === "problem" && judge.query.problem?.includes(problem) === false)
            return { message: `The runs on ${problem} have no ${judge.query.metric}.` };
          const picture = budgetsPicture(found, scope === "all" ? null : problem, ink);
          return { ...picture, notes: [...(picture.notes ?? []), ...judge.notes(found)] };
        }),
      );
    if (!tuning.element.hidden)
      answers.whenAnswered("tuning", { problem }, sweep, (found) =>
        tuning.draw((ink) => (found.refusal ? { message: found.refusal } : tuningPicture(found, sweep, ink))),
      );
  }

  return { element, update };
}

export function scoresPanel(view, answers) {
  const element = h("div.columns.wrapping");
  const figures = new Map();
  const onPoint = (point) => go("/jobs", { sweep: view.id, trial: point.customdata });
  let effects = [];

  function showImportances(problem) {
    const own = effects.filter((effect) => effect.problem === problem);
    for (const [name, plot] of figures) show(plot.controls, importances(own, name));
  }

  function update(sweep, problem, board, { items, next }) {
    const names = searchedSettings(items);
    for (const name of names.filter((one) => !figures.has(one))) {
      figures.set(name, figure(view, `Score against ${name}`, { onPoint }));
      element.append(figures.get(name).element);
    }
    element.hidden = !names.length;
    const cut = next !== null && `Only the first ${format.count(items.length)} trials are shown.`;
    for (const [name, plot] of figures) {
      plot.element.hidden = !names.includes(name);
      plot.draw((ink) => {
        const picture = settingPicture(items, name, sweep, ink);
        return { ...picture, notes: [...(picture.notes ?? []), cut] };
      });
    }
    showImportances(problem);
    if (isTuned(board))
      answers.whenAnswered("sensitivity", { problem }, sweep, (found) => {
        effects = found.items ?? [];
        showImportances(problem);
      });
  }

  return { element, update };
}

/** The only setting of a search has all the importance, whether it matters or not. */
function importances(effects, setting) {
  function share({ optimizer, importance }) {
    if (effects.filter((effect) => effect.optimizer === optimizer).length === 1) return h("span.muted", "only setting");
    return importance === null ? h("span.muted", "unknown") : h("strong", `${Math.round(100 * importance)}%`);
  }
  const entries = effects
    .filter((effect) => effect.setting === setting)
    .map((effect) => h("span.inline", optimizerTag(effect.optimizer, effect), share(effect)));
  const title =
    "This setting's share of the variance in the ranks of an optimizer's trials (fANOVA). " +
    "It is unknown with too few trials, or if all scored the same.";
  const attributes = { role: "group", "aria-label": "Importance", title };
  return entries.length > 0 && h("div.controls.importances", attributes, h("span.muted", "Importance"), entries);
}

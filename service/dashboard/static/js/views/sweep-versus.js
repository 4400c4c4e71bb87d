// Two of a sweep's optimizers head to head: the verdict, and the effect over all problems and on each.

import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { badge } from "../parts/badges.js";
import { verdict } from "../parts/blocks.js";
import { asOptions, menu } from "../parts/controls.js";
import { table } from "../parts/table.js";
import { figure } from "../plots/figure.js";
import { effectName, estimateText, forestPicture, intervalText } from "../plots/forest.js";
import { isCost } from "../plots/settings.js";
import { adviceOf, unitsText } from "./sweep-ranking.js";
import { exports } from "./sweep-tables.js";

const TONES = { better: "good", worse: "bad", undecided: "plain" };
// With fewer, no outcome of a two-sided signed-rank test is significant at 5%.
const FEWEST_UNITS = 6;

export function versusPanel(view, answers, choose) {
  const lead = h("div");
  const effects = h("div.limited");
  const plot = figure(view, "Head to head", { lead, beside: effects });

  /** Unless the link says otherwise, the first optimizer of the spec meets the best of the others. */
  function update(sweep, ranking, judge) {
    plot.element.hidden = !ranking;
    if (!ranking) return;
    const ranked = [...(ranking.items ?? []).map((item) => item.optimizer), ...sweep.optimizers];
    const a = view.choice("a", sweep.optimizers);
    const b = view.choice(
      "b",
      ranked.filter((label) => label !== a),
    );
    const side = (letter, current, change) =>
      h("label.inline.muted.choice", letter, menu(`Optimizer ${letter}`, asOptions(sweep.optimizers), current, change));
    const query = { a, b, ...judge.query };
    show(
      plot.controls,
      side("a", a, (label) => choose({ a: label, b: label === b ? a : b })),
      side("b", b, (label) => choose({ a: label === a ? b : a, b: label })),
      judge.control(),
      h("span.actions.end", exports(sweep, "versus", "the head-to-head", query)),
    );
    answers.whenAnswered("versus", query, sweep, (versus) => {
      const ready = versus.items?.length > 0;
      const rows = ready ? rowsOf(versus) : [];
      // What the ranking advises is not said twice.
      const advice = versus.advice !== ranking.advice && adviceOf(sweep, versus);
      show(lead, ready && verdict(versus.summary, advice));
      show(effects, ready && effectTable(versus, rows));
      if (!ready) return plot.draw(() => ({ message: versus.refusal ?? versus.summary, height: 90 }));
      const notes = [...explanation(versus, sweep), ...judge.notes(versus)];
      plot.draw((ink) => {
        const picture = forestPicture(versus, rows, ink);
        return { ...picture, notes: [...picture.notes, ...notes] };
      });
    });
  }

  return { element: plot.element, update };
}

/** The overall effect, if there is more than one problem, and then each problem's. */
function rowsOf(versus) {
  const { items, effect_on } = versus;
  const rows = items.map((item) => ({ ...item, name: item.problem }));
  if (items.length < 2) return rows;
  const blocks = items.filter((item) => effect_on.includes(item.problem)).reduce((sum, item) => sum + item.blocks, 0);
  return [{ ...versus, name: "Overall", overall: true, blocks }, ...rows];
}

function effectTable({ a, b }, rows) {
  const isMixed = new Set(rows.map(effectName)).size > 1;
  const median = (side) => (row) => {
    if (row.overall) return format.NONE;
    const value = row[`median_${side}`];
    if (value === null) return h("span.muted", isCost(row.measure) ? "not reached" : "lost");
    return format.measure(row.measure, value);
  };
  const counts = (kind, title, hint) =>
    rows.some((row) => row[`${kind}_a`] || row[`${kind}_b`]) && {
      title: `${title} (a, b)`,
      hint,
      kind: "number",
      cell: (row) => `${row[`${kind}_a`]}, ${row[`${kind}_b`]} of ${row.blocks}`,
    };
  const columns = [
    { title: "Problem", cell: (row) => h("span.label", row.name) },
    { title: "a is", hint: `${a} against ${b}`, cell: (row) => badge(TONES[row.verdict], row.verdict) },
    {
      title: isMixed ? "Effect" : rows[0].scale === "ratio" ? "a / b" : "a − b",
      kind: "number ranked",
      cell: (row) => [
        isMixed && h("span.aside", row.scale === "ratio" ? "a / b " : "a − b "),
        row.effect === null ? h("span.muted", "no estimate") : estimateText(row),
      ],
    },
    { title: "95% interval", kind: "number muted", cell: intervalText },
    { title: "p-value", kind: "number", cell: (row) => format.number(row.p_value, 2) },
    counts("missed", "Missed", "Runs that ended short of the target"),
    counts("lost", "Lost", "Runs that diverged, or failed by their own fault"),
    { title: "Median a", hint: a, kind: "number", cell: median("a") },
    { title: "Median b", hint: b, kind: "number", cell: median("b") },
  ];
  const key = (row) => (row.overall ? "overall" : `on ${row.name}`);
  return table("Effects", columns, rows, { key, rowClass: (row) => (row.overall ? "overall" : null) });
}

function explanation(versus, sweep) {
  const { items, effect_on, unit } = versus;
  const apart = items.map((item) => item.problem).filter((problem) => !effect_on.includes(problem));
  return [
    `The verdict is that of a Wilcoxon signed-rank test over ${unitsText(versus)}.`,
    sweep.optimizers.length > 2 && "Unlike the ranking, it is not corrected for the other pairs.",
    items.length > 1 && "A problem's p-value and verdict have Holm's correction, and its interval has none.",
    items.some((item) => item.units < FEWEST_UNITS) &&
      `One problem alone needs at least ${FEWEST_UNITS} ${unit === "tuning" ? "repeats" : "seeds"} for an interval.`,
    apart.length > 0 &&
      `In the overall verdict, but not in the overall effect, which is of another kind: ${format.some(apart)}.`,
    items.some((item) => item.missed_a || item.missed_b) &&
      "A run that missed the target is known only to cost more than it spent.",
  ];
}

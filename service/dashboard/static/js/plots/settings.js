// The score of every trial against one of the settings that were searched.

import { caveatsOf } from "../core/caveats.js";
import * as format from "../core/format.js";
import { legendNames, plain } from "./figure.js";
import { lineOf, symbolOf, yScale } from "./scales.js";

const SCORES = {
  gap: { title: "Median final gap", lost: "lost" },
  objective: { title: "Median final objective", lost: "lost" },
  grad_evals: { title: "Median gradients to the target", lost: "not reached" },
  iterations: { title: "Median steps to the target", lost: "not reached" },
  seconds: { title: "Median seconds to the target", lost: "not reached" },
};

export const isOwnMetric = (name) => !Object.hasOwn(SCORES, name);

export const scoreWording = (name) => (isOwnMetric(name) ? { title: `Median ${name}`, lost: "lost" } : SCORES[name]);

export const COSTS = { grad_evals: "Gradients", iterations: "Steps", seconds: "Seconds" };

export const isCost = (name) => Object.hasOwn(COSTS, name);

/** Within a sentence: "final gap", "gradients to the target", "holdout_loss". */
export const measureName = (name) => scoreWording(name).title.replace("Median ", "");

const FEW_VALUES = 7;

export const searchedSettings = (trials) => [...new Set(trials.flatMap((trial) => Object.keys(trial.settings)))];

function horizontal(name, values) {
  const distinct = [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
  const texts = distinct.map((value) => format.setting(value));
  const fitted = legendNames(texts);
  const ticks = (at) => ({ tickvals: at, ticktext: texts.map((text) => fitted(text)) });
  if (distinct.some((value) => typeof value !== "number")) {
    const keys = distinct.map((value) => JSON.stringify(value));
    const axis = { title: plain(name), range: [-0.5, keys.length - 0.5], ...ticks(keys.map((_, place) => place)) };
    return { axis: { ...axis, type: "linear" }, place: (value) => keys.indexOf(JSON.stringify(value)) };
  }
  const [low, high] = [Math.min(...distinct), Math.max(...distinct)];
  const type = low > 0 && high >= 8 * low ? "log" : "linear";
  const axis = { title: plain(name), type, ...(distinct.length <= FEW_VALUES && ticks(distinct)) };
  return { axis, place: (value) => value };
}

/** Whether higher is better in the metric that chooses a sweep's settings. A reported target has no say in that. */
export const maximizes = ({ goal }, name) => isOwnMetric(name) && (goal.maximize ?? name.endsWith("accuracy"));

/** If most trials missed a target in a metric, they were ranked by where they ended, and so they are drawn. */
function withTellingScores(trials) {
  const reached = trials.filter((trial) => trial.score !== null).length;
  if (!trials[0]?.target_metric || reached >= trials.length / 4) return trials;
  return trials.map((trial) => ({ ...trial, ranked_by: trial.target_metric, score: trial.median_final }));
}

export function settingPicture(allTrials, name, { optimizers: order, spec }, ink) {
  const ended = allTrials.filter((trial) => trial.seeds > 0 || trial.error);
  const trials = withTellingScores(ended).filter((trial) => name in trial.settings);
  if (!trials.length) return { message: "The scores appear when the first runs have ended." };
  const { ranked_by } = trials[0];
  const wording = scoreWording(ranked_by);
  const across = horizontal(
    name,
    trials.map((trial) => trial.settings[name]),
  );
  const scale = yScale(ranked_by, [trials.map((trial) => trial.score)]);
  const x = (trial) => across.place(trial.settings[name]);
  const partial = (trial) => trial.budget_share < 1 || trial.pending > 0;
  const legendName = legendNames(order);
  const named = (trial) => legendName(trial.optimizer, caveatsOf([trial], ranked_by === "seconds"));
  const repeated = trials.some((trial) => trial.repeat > 0);
  const repeat = (trial) => (repeated ? `, repeat ${trial.repeat}` : "");
  const about = (trial) => `<b>${named(trial)}</b>${repeat(trial)}<br>${plain(format.settings(trial.settings))}<br>`;

  const traces = [...Map.groupBy(trials, (trial) => trial.optimizer)].flatMap(([label, own]) => {
    own.sort((a, b) => a.repeat - b.repeat || x(a) - x(b));
    const symbol = symbolOf(order.indexOf(label)); // the same from plot to plot
    const lost = own.filter((trial) => trial.score === null);
    // A line would suggest a trend that other settings, or smaller budgets, also cause.
    const joined = Object.keys(own[0].settings).length === 1 && !own.some((trial) => trial.budget_share < 1);
    const entry = legendName(label, caveatsOf(own, ranked_by === "seconds"));
    const shared = { name: entry, legendgroup: label, hovertemplate: "%{text}<extra></extra>" };
    const scored = [...Map.groupBy(own, (trial) => trial.repeat).values()].map((search, place) => ({
      ...shared,
      showlegend: place === 0,
      mode: joined ? "lines+markers" : "markers",
      x: search.map(x),
      y: search.map((trial) => scale.place(trial.score)),
      text: search.map((trial) => about(trial) + format.number(trial.score, 6)),
      customdata: search.map((trial) => trial.trial),
      line: { ...lineOf(own[0], ink), width: repeated ? 1 : 1.5 },
      marker: {
        color: ink.of(own[0]),
        symbol: search.map((trial) => (partial(trial) ? `${symbol}-open` : symbol)),
        size: search.map((trial) => (trial.best ? 12 : repeated ? 6 : 7)),
        opacity: 1,
        line: { width: search.map((trial) => (partial(trial) ? 1.5 : 0)) },
      },
    }));
    const crosses = {
      ...shared,
      showlegend: false,
      yaxis: "y2",
      mode: "markers",
      x: lost.map(x),
      y: lost.map(() => order.indexOf(label)),
      text: lost.map((trial) => about(trial) + (trial.error ? "could not be run" : wording.lost)),
      customdata: lost.map((trial) => trial.trial),
      marker: { symbol: "x-thin-open", size: 7, color: ink.of(own[0]), line: { width: 2 } },
    };
    return lost.length ? [...scored, crosses] : scored;
  });

  const anyLost = trials.some((trial) => trial.score === null);
  const strip = { domain: [0.86, 1], range: [order.length + 1, -2], fixedrange: true, showgrid: false, ticks: "" };
  const stripLabel = { tickvals: [(order.length - 1) / 2], ticktext: [wording.lost.replace(" ", "<br>")] };
  return {
    traces,
    layout: {
      annotations: scale.annotations,
      uirevision: trials[0].problem,
      xaxis: across.axis,
      yaxis: { title: plain(wording.title), ...scale.axis, domain: [0, anyLost ? 0.84 : 1] },
      ...(anyLost && { yaxis2: { ...strip, ...stripLabel, anchor: "x" } }),
    },
    notes: [
      `On ${trials[0].problem}, over the tuning seeds.`,
      `${maximizes(spec, ranked_by) ? "Higher" : "Lower"} is better.`,
      `A large marker is an optimizer's best${repeated ? " in one repeat" : ""}.`,
      trials.some(partial) && "A hollow one had only a part of its budget or seeds.",
      ...scale.notes,
    ],
  };
}

// A sweep's leaderboard, and the table of all its trials.
// A statistic that is null was made infinite by lost runs or by a target not reached. It is never left blank.

import { path } from "../core/api.js";
import { h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { href } from "../core/router.js";
import { badge, caveatBadges, codeLink, optimizerTag, status } from "../parts/badges.js";
import { card, empty } from "../parts/blocks.js";
import { downloadButton } from "../parts/controls.js";
import { clipped, lostText } from "../parts/listings.js";
import { toast } from "../parts/notices.js";
import { table } from "../parts/table.js";
import { extent } from "../plots/scales.js";
import { isCost, isOwnMetric, maximizes, measureName } from "../plots/settings.js";
import { MOST_COMPARED } from "./compare.js";

const MOST_ROWS = 300;
const MOST_METRICS = 4;

function statistic(item, value, text, infinite) {
  if (!item.seeds) return h("span.muted", item.pending ? "waiting" : item.missing ? "missing" : format.NONE);
  return value === null ? h("span.muted", infinite) : text(value);
}

/** Why a median is not finite. */
function lostWord({ diverged, failed }) {
  if (failed) return "lost";
  return diverged ? "diverged" : "no value";
}

const metricsOf = (items) => [...new Set(items.flatMap((item) => Object.keys(item.median_metrics)))];

/** Whether the table counts costs to a target. */
function showsCosts(items) {
  const { ranked_by = "gap", target_metric } = items[0] ?? {};
  const hasTarget = ranked_by !== "objective" || items.some((item) => item.best_seen != null);
  return Boolean(target_metric) || (!isOwnMetric(ranked_by) && hasTarget);
}

/** The metrics besides the one that has the first column. Beside a metric of the test split, only that split's. */
function otherMetrics(items) {
  const first = items[0]?.target_metric ?? items[0]?.ranked_by;
  const isTest = (name) => name.startsWith("test_");
  return metricsOf(items).filter((name) => name !== first && (isTest(name) || !isTest(first)));
}

function omittedMetrics(items) {
  const omitted = otherMetrics(items).slice(MOST_METRICS);
  return omitted.length > 0 && `The files also have ${format.some(omitted)}.`;
}

/**
 * The columns that standings and trials share. The one that ranks is bold.
 * `resources` adds whole runs' time and memory where they are judged by a metric, as networks are.
 */
function statisticColumns(items, { resources = false } = {}) {
  const rankedBy = items[0]?.ranked_by ?? "gap";
  const aimedAt = items[0]?.target_metric;
  const final = aimedAt ?? (isCost(rankedBy) ? "gap" : rankedBy);
  const own = isOwnMetric(final);
  const text = final === "gap" ? format.gap : (value) => format.objective(value, own ? 4 : 6);
  const kind = (measure) => (measure === rankedBy ? "number ranked" : "number");
  const suffix = aimedAt ? "final" : own ? "score" : final;
  const level = (item, which) => item[`${which}_${suffix}`.replace("median_score", "score")];
  const quartile = (item, which) => (level(item, which) === null ? (own ? "lost" : "∞") : text(level(item, which)));
  const toBestSeen = items.some((item) => item.best_seen != null);
  const target = toBestSeen ? "best seen" : "target";
  const hasCosts = showsCosts(items);
  const inSteps = rankedBy === "iterations" || (rankedBy === "seconds" && aimedAt);
  const hasResources = resources && own;
  const metricColumn = (name) => ({
    title: name,
    hint: "The median at the end of the runs",
    kind: "number",
    cell: (item) =>
      name in item.median_metrics
        ? statistic(item, item.median_metrics[name], (value) => format.number(value, 4), lostWord(item))
        : format.NONE,
  });
  const toTarget = (measure, unit, write) =>
    hasCosts && {
      title: `${unit} to ${target}`,
      hint: "The median cost of first reaching the target",
      kind: kind(measure),
      cell: (item) => statistic(item, item[`median_${measure}_to_target`], write, "not reached"),
    };
  return [
    {
      title: `Median ${final}`,
      kind: kind(final),
      cell: (item) => statistic(item, level(item, "median"), text, lostWord(item)),
    },
    {
      title: "Quartiles",
      kind: "number muted",
      cell: (item) =>
        item.seeds > 1 && (level(item, "q1") ?? level(item, "q3")) !== null
          ? `${quartile(item, "q1")} to ${quartile(item, "q3")}`
          : format.NONE,
    },
    hasCosts && {
      title: "Reached",
      hint: "Runs that reached the target",
      kind: "number",
      cell: (item) => `${item.reached} / ${item.seeds}`,
    },
    inSteps ? toTarget("iterations", "Steps", format.count) : toTarget("grad_evals", "Gradients", format.compact),
    toTarget("seconds", "Time", format.seconds),
    ...otherMetrics(items).slice(0, MOST_METRICS).map(metricColumn),
    (!hasCosts || hasResources) && {
      title: "Solver time",
      hint: "The median over whole runs",
      kind: "number",
      cell: (item) => statistic(item, item.median_solver_seconds, format.seconds, lostWord(item)),
    },
    hasResources &&
      items.some((item) => item.median_peak_memory_bytes !== null) && {
        title: "Peak memory",
        hint: "The median of the most that a run needed, beyond its data and the libraries",
        kind: "number",
        cell: (item) => format.memory(item.median_peak_memory_bytes),
      },
  ];
}

export const optimizerColumn = {
  title: "Optimizer",
  cell: (item) => h("span.inline", optimizerTag(item.optimizer, item), codeLink(item.code), caveatBadges(item)),
};

function settingCell(item) {
  const text = format.settings(item.settings);
  const ofRepeat = ({ repeat, settings }) => `Repeat ${repeat}: ${format.settings(settings)}`;
  const title = item.winners?.length > 1 ? item.winners.map(ofRepeat).join("\n") : text;
  return text ? h("code.clip.long", { title }, text) : h("span.muted", "not tuned");
}

const MISSING = "Cancelled, or kept from ending by a machine. They are not scored.";

function runsCell(item) {
  const lost = lostText(item, ["diverged", "failed"]);
  // One more than it can show makes the comparison say that it leaves some out.
  const target = href("/compare", { jobs: item.jobs.slice(0, MOST_COMPARED + 1).join(",") });
  return h(
    "span.inline.wrapping",
    item.jobs.length > 0 && h("a", { href: target }, format.plural(item.jobs.length, "run")),
    lost && badge("warn", lost),
    item.missing > 0 && badge("plain", `${format.count(item.missing)} missing`, MISSING),
    item.budget_share < 1 && badge("plain", `${format.percent(item.budget_share)} of the budget`),
    item.confirmed && badge("good", "confirmed", "From fresh seeds that played no part in the tuning"),
    item.provisional && badge("warn", "provisional", "This optimizer's search has not run to its end, or runs are missing"),
  );
}

export function exports(sweep, part, what, query) {
  const route = path`/sweeps/${sweep.id}/${part}`;
  return ["CSV", "Parquet"].map((label) => {
    const suffix = label.toLowerCase();
    return downloadButton(label, what, route, { ...query, format: suffix }, `${sweep.id}-${part}.${suffix}`);
  });
}

function targetField(target, chooseTarget) {
  function onchange({ target: { value } }) {
    if (value.trim() === "" || (Number(value) > 0 && Number.isFinite(Number(value)))) chooseTarget(value.trim());
    else toast("The target gap must be a positive number, such as 1e-6.", "bad");
  }
  return h("label.inline.muted", "Target gap", h("input.short", { value: format.setting(target, 15), onchange }));
}

/** A best value at an end of those that were tried may only be the best because the search stopped there. */
function settingsAtEdge(winner, search) {
  const atEdge = ([name, best]) => {
    const values = [...new Set(search.map((trial) => trial.settings[name]))];
    const numeric = values.length > 2 && values.every((value) => typeof value === "number");
    return numeric && extent(values).includes(best);
  };
  const settings = winner.score === null ? [] : Object.entries(winner.settings);
  return settings.filter(atEdge).map(([name]) => name);
}

/** Each repeat has its own trials, and so its own edges. */
function edgeBadge(item, trials) {
  const own = trials.filter((trial) => trial.optimizer === item.optimizer);
  const searches = Map.groupBy(own, (trial) => trial.repeat);
  const edges = item.winners
    .map((winner) => settingsAtEdge(winner, searches.get(winner.repeat) ?? []))
    .filter((names) => names.length);
  const names = [...new Set(edges.flat())].join(" or ");
  const advice = `The best ${names} is the lowest or highest tried. A wider search may do better.`;
  const text = item.repeats > 1 ? `at the edge in ${edges.length} of ${item.repeats}` : "at the edge";
  return edges.length > 0 && !item.provisional && badge("warn", text, advice);
}

export function leaderboardCard(sweep, board, trials, problem, chooseTarget) {
  const items = board.items.filter((item) => item.problem === problem);
  const rankedBy = items[0]?.ranked_by ?? "gap";
  const tried = (item) =>
    h(
      "span.muted",
      {
        title: `${format.plural(item.runs_lost_in_search, "run")} lost and ${item.trials_pruned} pruned in the search`,
      },
      item.trials > 1 && `best ${item.provisional ? "so far " : ""}of ${format.count(item.trials)}`,
    );
  const columns = [
    { title: "#", kind: "tight muted", cell: (item) => (item.seeds ? item.rank : format.NONE) },
    optimizerColumn,
    ...statisticColumns(items, { resources: true }),
    {
      title: "Setting",
      cell: (item) =>
        item.seeds > 0 && h("span.inline.wrapping", settingCell(item), tried(item), edgeBadge(item, trials)),
    },
    sweep.spec.repeats > 1 && {
      title: "Repeats",
      hint: "The repeats that the row pools",
      kind: "number",
      cell: (item) => `${item.seeds ? item.repeats : 0} / ${sweep.spec.repeats}`,
    },
    { title: "Runs", cell: runsCell },
  ];
  const bestSeen = items[0]?.best_seen;
  const stop = sweep.spec.budget.target_gap;
  const notes = [
    `On ${problem}, ranked by the median ${measureName(rankedBy)}.`,
    sweep.spec.repeats > 1 && "A row pools the runs of each repeat's best setting, and quotes the median repeat's.",
    board.target_metric && items.length > 0 && `The target is a ${board.target_metric} of ${items[0].target_value}.`,
    board.chosen_by && `The settings were chosen by the ${board.chosen_by} alone.`,
    ...(bestSeen != null
      ? [`No optimum is known: the target is above the best seen, ${format.objective(bestSeen)}.`]
      : []),
    ...(rankedBy === "gap" && stop ? [`Gaps under ${format.number(stop)} tie, and then the lower cost wins.`] : []),
    "A run that diverged or failed by its own fault counts as infinitely bad.",
    omittedMetrics(items),
    ...sweep.notes.slice(sweep.own_notes ? 1 : 0),
  ];
  const body = [
    items.length
      ? table("Standings", columns, items, { key: (item) => item.optimizer })
      : empty("The standings appear when the first runs have ended."),
    h("p.notes", prose(notes.filter(Boolean).join(" "))),
  ];
  const tools = [
    !board.target_metric && targetField(board.target_gap, chooseTarget),
    exports(sweep, "leaderboard", "the leaderboard", { target_gap: board.target_metric ? null : board.target_gap }),
  ];
  const element = card("Leaderboard", body, tools);
  element.dataset.key = "leaderboard";
  return element;
}

export function trialsCard(sweep, { items, next }, problem) {
  const tuned = new Set(items.filter((item) => item.number > 0).map((item) => item.optimizer));
  const isChosen = (item) => item.best && item.seeds > 0 && tuned.has(item.optimizer);
  const signed = (value, name) => (value === null ? Infinity : maximizes(sweep.spec, name) ? -value : value);
  const badness = (item) => signed(item.score, item.ranked_by);
  const final = (item) => signed(item.median_final, item.target_metric);
  const order = (a, b) =>
    b.budget_share - a.budget_share || badness(a) - badness(b) || final(a) - final(b) || b.best - a.best;
  const columns = [
    optimizerColumn,
    sweep.spec.repeats > 1 && { title: "Repeat", kind: "number", cell: (item) => item.repeat },
    { title: "Setting", cell: (item) => h("span.inline", settingCell(item), isChosen(item) && badge("plain", "best")) },
    { title: "Status", cell: (item) => h("span.inline", status(item), item.error && clipped(item.error)) },
    ...statisticColumns(items),
    { title: "Runs", cell: runsCell },
  ];
  const target = items[0]?.target_value ?? sweep.spec.goal.target_gap ?? sweep.spec.budget.target_gap;
  const note = [
    `Every setting tried on ${problem}, over the tuning seeds, the best first.`,
    showsCosts(items) && `The target here is the ${sweep.spec.goal.report ? "one that chose" : "sweep's own"}${target ? `, ${format.number(target)}` : ""}.`,
    next !== null && `Only the first ${format.count(items.length)} trials were read.`,
    items.length > MOST_ROWS && `These are ${MOST_ROWS} of them; the files have all.`,
    omittedMetrics(items),
  ];
  const rows = table("Trials", columns, items.toSorted(order).slice(0, MOST_ROWS), { key: (item) => item.trial });
  const body = [h("div.limited", rows), h("p.notes", note.filter(Boolean).join(" "))];
  return card("Trials", items.length ? body : empty("No trial has begun."), exports(sweep, "trials", "all trials"));
}

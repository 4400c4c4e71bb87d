// One sweep: its progress, and the comparisons that it gives, also while it runs.

import { get, getAll, path } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { download } from "../core/files.js";
import * as format from "../core/format.js";
import { mayChange } from "../core/me.js";
import { poll } from "../core/poll.js";
import { href } from "../core/router.js";
import { beyond, isActive } from "../core/specs.js";
import { importedBadge, status, sweepProgress } from "../parts/badges.js";
import { heading, specCard } from "../parts/blocks.js";
import { cancelSweep, deleteButton } from "../parts/commands.js";
import { action, asOptions, menu, segments } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { labelButton, notesNotice, tagLinks } from "../parts/labels.js";
import { lostText } from "../parts/listings.js";
import { notice } from "../parts/notices.js";
import { ownerBadge } from "../parts/owners.js";
import { answersOf, asRefusal } from "./sweep-answers.js";
import { curvesPanel } from "./sweep-curves.js";
import { judging } from "./sweep-judging.js";
import { rankingCard } from "./sweep-ranking.js";
import { leaderboardCard, trialsCard } from "./sweep-tables.js";
import { effortPanel, scoresPanel } from "./sweep-tuning.js";
import { versusPanel } from "./sweep-versus.js";

const MOST_TRIALS = 5000;
const FEW_PROBLEMS = 4;
const MOST_OVERLAYS = 50;

export function sweepView(view) {
  const answers = answersOf(view);
  const [top, middle, bottom] = [h("div.stack"), h("div.stack"), h("div.stack")];
  const versus = versusPanel(view, answers, choose);
  const curves = curvesPanel(view, answers, choose);
  const effort = effortPanel(view, answers, choose);
  const scores = scoresPanel(view, answers);
  const recent = get("/sweeps", { limit: MOST_OVERLAYS }, view.signal);
  recent.catch(view.fail);

  function choose(changes) {
    view.choose(changes);
    refresh();
  }

  async function readStandings(sweep, target_gap) {
    const board = await answers.ask("leaderboard", { target_gap }, sweep);
    const judge = judging(view, board, target_gap, choose);
    const ranking = sweep.optimizers.length > 1 && (await answers.ask("ranking", judge.query, sweep).catch(asRefusal));
    return { board, judge, ranking };
  }

  const refresh = poll(view, async () => {
    const sweep = await get(path`/sweeps/${view.id}`, {}, view.signal);
    const problem = view.choice("problem", sweep.problems);
    const { target } = view.query;
    const { goal } = sweep.spec;
    const target_gap = !(goal.report ?? goal).target_metric && target > 0 && Number.isFinite(+target) ? target : null;
    const [{ board, judge, ranking }, lines, trials, others] = await Promise.all([
      readStandings(sweep, target_gap),
      curves.read(sweep, problem, target_gap),
      answers.ask("trials", { problem }, sweep, (...question) => getAll(...question, MOST_TRIALS)),
      recent,
    ]);
    if (!top.isConnected)
      view.root.append(top, versus.element, middle, curves.element, effort.element, scores.element, bottom);
    view.title(format.sweepName(sweep));
    show(
      top,
      header(sweep, refresh),
      notesNotice(sweep.own_notes),
      sweep.error && notice("bad", h("strong", "The sweep failed."), h("pre", sweep.error)),
      ranking && rankingCard(sweep, ranking, board, judge),
    );
    versus.update(sweep, ranking, judge);
    show(
      middle,
      problemChooser(sweep.problems, problem, (label) => choose({ problem: label })),
      leaderboardCard(sweep, board, trials.items, problem, (target) => choose({ target })),
    );
    curves.update(sweep, lines, others.items);
    effort.update(sweep, problem, board, judge);
    scores.update(sweep, problem, board, trials);
    show(bottom, trialsCard(sweep, trials, problem), specCard(beyond(sweep.spec)));
    return isActive(sweep) ? 700 : sweep.counts.succeeded < sweep.counts.total ? 5000 : null;
  });
}

function header(sweep, refresh) {
  const { spec, counts } = sweep;
  const seeds = Array.isArray(spec.seeds) ? spec.seeds.length : spec.seeds;
  const method = { grid: "Grid", random: "Random", latin: "Latin hypercube", tpe: "TPE" }[spec.search.method];
  const summary = [
    `${method} search${spec.search.halving ? " with halving" : ""}`,
    format.plural(seeds, "seed") + (spec.confirm_seeds ? ` and ${spec.confirm_seeds} to confirm` : ""),
    spec.repeats > 1 && format.plural(spec.repeats, "repeat"),
    `runs end at ${format.budget(spec.budget)}`,
    lostText(counts),
    ...["running", "pruned", "reused"].map((kind) => counts[kind] && `${format.count(counts[kind])} ${kind}`),
  ];
  const name = format.sweepName(sweep);
  return heading({
    above: [h("a", { href: "#/sweeps" }, "Sweeps"), " / ", sweep.id],
    title: name,
    beside: [
      status(sweep),
      sweepProgress(sweep),
      ownerBadge("/sweeps", sweep),
      importedBadge(sweep),
      tagLinks("/sweeps", sweep),
    ],
    below: summary.filter(Boolean).join(" · "),
    actions: [
      cancelSweep(sweep, refresh),
      h("a.button", { href: href("/jobs", { sweep: sweep.id }), "data-key": "jobs" }, "Its jobs"),
      !isActive(sweep) && !counts.queued && !counts.running && bundleButton(sweep),
      labelButton("/sweeps", sweep, sweep.own_notes, refresh),
      sweep.status === "succeeded" &&
        !sweep.imported_at &&
        mayChange(sweep) &&
        h("a.button.writes", { href: `#/sweeps/${sweep.id}/extend`, "data-key": "extend" }, "Extend"),
      h("a.button.writes", { href: href("/new/sweep", { from: sweep.id }), "data-key": "copy" }, "Edit as new"),
      !isActive(sweep) &&
        mayChange(sweep) &&
        deleteButton("/sweeps", sweep.id, name, `Its ${format.plural(counts.total, "job")} go with it.`),
    ],
  });
}

function bundleButton({ id }) {
  const save = () => download(path`/sweeps/${id}/bundle`, {}, `${id}-bundle.zip`);
  const attributes = { "data-key": "bundle", title: "Download the spec, code and results as one zip file" };
  return action("", [icon("save"), "Bundle"], save, attributes);
}

function problemChooser(labels, current, choose) {
  if (labels.length < 2) return null;
  const chooser = labels.length > FEW_PROBLEMS || labels.join("").length > 90 ? menu : segments;
  const control = chooser("Problem", asOptions(labels), current, choose);
  return h("div.controls", { "data-key": "problems" }, h("span.muted", "Problem"), control);
}

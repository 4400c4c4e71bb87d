// One job: its numbers, its curve, its Hessian updates, and how it was run.

import { path } from "../core/api.js";
import { defaultsLoaded, ownSettings } from "../core/catalog.js";
import { caveatsOf } from "../core/caveats.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { withImports } from "../core/imports.js";
import { withLegends } from "../core/legend.js";
import { mayChange } from "../core/me.js";
import { pause, poll } from "../core/poll.js";
import { href } from "../core/router.js";
import { beyond, flatten, isActive } from "../core/specs.js";
import { codeLink, jobProgress, legendTag, status } from "../parts/badges.js";
import { card, facts, heading, specCard, tiles } from "../parts/blocks.js";
import { cancelOrRetry, deleteButton } from "../parts/commands.js";
import { downloadButton } from "../parts/controls.js";
import { labelButton, notesNotice, tagLinks } from "../parts/labels.js";
import { measuresOf } from "../parts/listings.js";
import { notice } from "../parts/notices.js";
import { ownerBadge } from "../parts/owners.js";
import { curveChoices, curveControls, curvesPicture } from "../plots/curves.js";
import { figure } from "../plots/figure.js";
import { quantityTitle } from "../plots/scales.js";
import { feed } from "./job-feed.js";
import { hessianPanel } from "./job-hessian.js";
import { logPanel } from "./job-log.js";
import { zoomer } from "./job-zoom.js";

const REDRAW_MS = 300;
const WAITING = {
  queued: "Waiting for a free slot…",
  running: "Loading the data and finding the optimum…",
  compiling: "Compiling. Each machine does this once, and the time is not counted…",
};

export function jobView(view) {
  const top = h("div.stack");
  const bottom = h("div.columns");
  const hessian = hessianPanel(view);
  const log = logPanel(view);
  const zoom = zoomer(view, render);
  const curve = figure(view, "Optimality gap", {
    tall: true,
    onZoom: zoom.onZoom,
    onPoint: (point) => point.data.yaxis === "y2" && hessian.select(point.customdata),
  });
  let state = null;
  let legend = null;
  let imported = false;

  function render() {
    const { job, rows, total, updates } = state;
    if (!top.isConnected) view.root.append(top, curve.element, hessian.element, log.element, bottom);
    log.follow(job);
    view.title(format.jobName(job));
    show(top, header({ ...job, imported }, legend, reload), notesNotice(job.notes), warnings(job), numbers(state));
    show(bottom, specCard(job.spec), details(job, legend));
    const choices = curveChoices(view, [rows], [legend]);
    const run = {
      name: legend.optimizer,
      style: legend,
      total,
      moreUpdates: state.moreUpdates,
      ...zoom.withDetail(state, choices),
    };
    const waiting = WAITING[job.activity ?? job.status];
    curve.retitle(quantityTitle(choices.quantity));
    show(curve.controls, curveControls(view, choices, render));
    const early = rows.length <= (job.activity ? 1 : 0) && isActive(job);
    curve.draw((ink) => (early ? { message: waiting } : curvesPicture([run], choices, ink, updates)));
    hessian.render({ ...state, ...choices, style: run.style });
  }

  const reload = feed(view, (next) => {
    state = next;
    redraw();
  });
  // A few pictures a second look live, and leave the processor to the jobs, which are being timed.
  const redraw = poll(view, async () => {
    await defaultsLoaded();
    if (state === null) return null;
    [{ legend, imported }] = await withLegends(await withImports([state.job], view), view);
    render();
    await pause(REDRAW_MS, view.signal);
    return null;
  });
}

function header(job, legend, reload) {
  const { spec } = job;
  const optimizer = { name: spec.optimizer.name, ...ownSettings(spec.optimizer) };
  const copy = href("/new/job", { spec: JSON.stringify(beyond({ ...spec, optimizer }, { record: {}, resources: { threads: 1, gpus: 0 } })) });
  const own = format.settings(flatten(ownSettings(spec.optimizer)));
  const kind = format.problemName(spec.problem);
  const isPlain = [null, kind, spec.problem.kind, spec.problem.dataset].includes(legend.problem);
  const problem = isPlain ? kind : `${legend.problem}: ${kind}`;
  const sweep = job.sweep_id && [h("a", { href: `#/sweeps/${job.sweep_id}` }, "Sweep"), " / "];
  return heading({
    above: [h("a", { href: "#/jobs" }, "Jobs"), " / ", sweep, job.id],
    title: format.jobName(job),
    beside: [status(job), jobProgress(job), ownerBadge("/jobs", job), tagLinks("/jobs", job)],
    below: [
      legendTag(legend),
      own && ` with ${own}`,
      ` · ${problem} · ends at ${format.budget(spec.budget)} · seed ${spec.seed}`,
    ],
    actions: [
      cancelOrRetry(job, reload),
      labelButton("/jobs", job, job.notes, reload),
      h("a.button.writes", { href: copy, "data-key": "copy" }, "Edit as new"),
      !isActive(job) &&
        !job.sweep_id &&
        mayChange(job) &&
        deleteButton("/jobs", job.id, format.jobName(job), "Its results go with it."),
    ],
  });
}

function warnings({ status, error, blame, waiting, result, attempt, provenance }) {
  const resumedAt = provenance?.resumed_at;
  const since = resumedAt ? ` It went on from a checkpoint at iteration ${format.count(resumedAt)}.` : "";
  const failed = status === "failed";
  const fault = blame === "machine" ? " by a machine's fault, so no sweep scores it" : "";
  const lead = h("strong", failed ? `The job failed${fault}. ` : "An earlier attempt was lost. ");
  // A traceback names its cause last.
  const lines = error?.trim().split("\n") ?? [];
  const cause = lines.length > 1 && lines[0].startsWith("Traceback") && lines.at(-1).slice(0, 300);
  return [
    waiting && notice("plain", waiting),
    error && notice(failed ? "bad" : "warn", lead, cause, h("pre", { tabindex: 0 }, error)),
    result?.outcome === "diverged"
      ? notice("warn", h("strong", "The run diverged. "), result.note ?? "A smaller step may help.")
      : result?.note && notice("plain", result.note),
    caveatsOf([result]).map(({ why }) => notice("plain", why)),
    result?.stopped_early &&
      notice("plain", "The method found no further step, and stopped before its budget ran out."),
    attempt > 1 && !failed && notice("plain", `This is attempt ${attempt}.${since}`),
  ];
}

function numbers({ job, rows, updates, moreUpdates }) {
  const now = measuresOf(job);
  const lost = job.result?.outcome === "diverged";
  const finite = (value, text) => (value == null && lost ? "not finite" : text(value));
  const noOptimum = rows.length > 0 && rows.every((row) => row.gap === null);
  return tiles([
    !noOptimum && ["Gap", finite(now.gap, format.gap)],
    ["Objective", finite(now.objective, format.objective)],
    ...Object.entries(job.result?.final_metrics ?? {}).map(([name, value]) => [
      quantityTitle(name),
      value === null ? "not finite" : format.number(value, 5),
    ]),
    ["Gradients", format.count(now.grad_evals)],
    now.epochs != null && ["Epochs", format.number(now.epochs, 4)],
    ["Iterations", format.count(now.iterations)],
    ["Solver time", format.seconds(now.solver_seconds)],
    job.result?.peak_memory_bytes != null && ["Peak memory", format.memory(job.result.peak_memory_bytes)],
    updates.length > 0 && ["Hessian updates", format.count(updates.length) + (moreUpdates ? "+" : "")],
  ]);
}

function details(job, legend) {
  const { provenance: origin, dataset, reused_from } = job;
  const route = path`/jobs/${job.id}`;
  const rows = (label) => {
    const suffix = label.toLowerCase();
    return downloadButton(label, "all rows", `${route}/metrics`, { format: suffix }, `${job.id}-metrics.${suffix}`);
  };
  const solution = downloadButton("JSON", "the solution", `${route}/solution`, {}, `${job.id}-solution.json`);
  const weights = downloadButton("PyTorch", "the weights", `${route}/weights`, {}, `${job.id}.pt`);
  const versions = Object.entries(origin?.versions ?? {}).map((pair) => pair.join(" "));
  const trial = href("/jobs", { sweep: job.sweep_id, trial: job.trial });
  const list = facts([
    ["Rows", h("span.inline", !isActive(job) && format.count(job.rows), rows("CSV"), rows("Parquet"))],
    job.status === "succeeded" && ["Solution", h("span.inline", solution, job.result.has_weights && weights)],
    job.sweep_id && ["Trial", h("a", { href: trial }, `${job.trial}, with its other seeds`)],
    legend.repeat !== null && ["Repeat", String(legend.repeat)],
    reused_from && ["Reused from", h("a", { href: `#/jobs/${reused_from}` }, reused_from)],
    ["Created", format.moment(job.created_at)],
    job.started_at && ["Started", format.moment(job.started_at)],
    job.finished_at && ["Finished", format.moment(job.finished_at)],
    dataset && ["Data", h("a", { href: path`#/datasets/${dataset.name}` }, dataset.name)],
    dataset && ["Data's SHA-256", h("code", dataset.sha256)],
    job.code.optimizer && ["Optimizer code", codeLink(job.code.optimizer, job.owner)],
    job.code.problem && ["Problem code", codeLink(job.code.problem, job.owner)],
    origin && ["Host", `${origin.host} · ${origin.cpu} · ${format.plural(origin.threads, "thread")}`],
    origin?.gpu && ["GPU", origin.gpu],
    origin && ["Solver", h("code", origin.code_version)],
    origin && ["Libraries", versions.join(", ")],
  ]);
  return card("Details", list);
}

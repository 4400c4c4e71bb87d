// Small marks: a status, an optimizer's line, a progress bar.

import { caveatsOf } from "../core/caveats.js";
import { h, svg } from "../core/dom.js";
import * as format from "../core/format.js";
import { versionText } from "../core/legend.js";
import { href } from "../core/router.js";
import { needsToken } from "../core/token.js";

const DASHES = { solid: "none", dash: "5 3", dot: "2 2", dashdot: "6 2 2 2", longdash: "10 3" };
const OUTCOMES = { diverged: ["warn", "diverged"], pruned: ["plain", "pruned"], target: ["good", "reached target"] };
const TONES = { running: "busy", succeeded: "good", complete: "good", failed: "bad" };

export const badge = (tone, text, title) => h(`span.badge.${tone}`, { title }, text);

/** A run that diverged did succeed as a job, but a green badge would mislead. */
export function status({ status, result, activity, waiting }) {
  const [tone, text] = OUTCOMES[result?.outcome] ?? [TONES[status] ?? "plain", activity ?? status];
  return h(`span.badge.status.${tone}`, { title: waiting }, text);
}

export const caveatBadges = (item) => caveatsOf([item]).map(({ brief, why }) => badge("warn", brief, why));

export const importedBadge = ({ imported_at }) =>
  imported_at && badge("plain", "imported", `It came in a bundle on ${format.moment(imported_at)}.`);

/** A link to the source of a plug-in's version, in the history of `owner` if they sent it. */
export function codeLink(version, owner) {
  const target = href(`/code/${version}`, { owner: needsToken ? owner : null });
  return version && h("a.version", { href: target, title: "Its source" }, format.version(version));
}

/** A long label wraps, since what tells it from another may be at its end. */
export function optimizerTag(label, style) {
  const line = svg("path", { d: "M0 4h18", "stroke-dasharray": DASHES[style.dash] });
  const colour = { "--stroke": `light-dark(${style.color}, ${style.dark_color})` };
  const sample = svg("svg", { viewBox: "0 0 18 8", "aria-hidden": "true" }, line);
  return h("span.optimizer", { style: colour }, sample, h("span.label", label));
}

/** A job's optimizer as its sweep calls it, with its plug-in's version. */
export function legendTag(legend) {
  const version = versionText(legend);
  return h("span.inline", optimizerTag(legend.optimizer, legend), version && h("span.aside", version));
}

/** `parts` are [tone, share] pairs. */
export function bar(label, parts) {
  const share = parts.reduce((sum, [, part]) => sum + part, 0);
  return h(
    "span.bar",
    { role: "progressbar", "aria-label": label, "aria-valuenow": Math.floor(100 * share) },
    parts.map(([tone, part]) => h(`span.${tone}`, { style: { width: `${100 * part}%` } })),
  );
}

export function jobProgress(job) {
  if (job.status !== "running" || job.progress === null) return null;
  return h("span.progress", bar("Budget spent", [["busy", job.progress]]), format.percent(job.progress));
}

export function sweepProgress({ counts }) {
  const parts = [
    ["good", counts.succeeded - counts.diverged],
    ["warn", counts.diverged],
    ["bad", counts.failed],
    ["plain", counts.cancelled],
  ];
  const shares = parts.map(([tone, amount]) => [tone, amount / Math.max(counts.total, 1)]);
  return h("span.progress", bar("Jobs done", shares), `${format.count(counts.done)} / ${format.count(counts.total)}`);
}

export const when = (time) => h("time", { datetime: time, title: format.moment(time) }, format.ago(time));

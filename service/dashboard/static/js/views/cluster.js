// The nodes, their load, and the service's limits.

import { get } from "../core/api.js";
import { defaultsLoaded } from "../core/catalog.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { getJobs } from "../core/legend.js";
import { poll } from "../core/poll.js";
import { badge, bar } from "../parts/badges.js";
import { card, empty, facts, heading, tiles } from "../parts/blocks.js";
import { clipped, jobTable } from "../parts/listings.js";
import { notice } from "../parts/notices.js";
import { table } from "../parts/table.js";

function nodeState({ problem, slots, resting, held_slots, drained, cannot_run }) {
  if (problem) return h("span.inline", badge("bad", "unusable"), problem);
  if (drained) return h("span.inline", badge("plain", "drained"), "It gets no new jobs.");
  if (resting) return h("span.inline", badge("warn", "resting"), "Its memory is full.");
  if (held_slots) return h("span.inline", badge("plain", "shared"), `Other tenants hold ${format.plural(held_slots, "slot")}.`);
  const [cause] = Object.values(cannot_run);
  if (cause) return h("span.inline", badge("warn", "cannot run some code"), clipped(cause));
  return slots ? badge("good", "ready") : badge("plain", "no slots");
}

const NODE_COLUMNS = [
  { title: "Host", cell: (node) => h("span", { title: node.id }, node.host) },
  { title: "Address", cell: (node) => h("code", node.address) },
  { title: "State", cell: nodeState },
  {
    title: "Slots in use",
    cell: ({ running, slots }) =>
      h(
        "span.progress",
        bar("Slots in use", [["busy", slots && Math.min(1, running / slots)]]),
        `${running} / ${slots}`,
      ),
  },
  { title: "GPUs", kind: "number", cell: (node) => node.gpus },
  { title: "Memory for jobs", kind: "number", cell: (node) => format.bytes(node.memory) },
];

function limit([name, value]) {
  const text = name.endsWith("_bytes") ? format.bytes : name.endsWith("_seconds") ? format.seconds : format.count;
  return [`HESSBENCH_${name.toUpperCase()}`, text(value)];
}

export async function clusterView(view) {
  view.title("Cluster");
  const [limits] = await Promise.all([get("/limits", {}, view.signal), defaultsLoaded()]);
  const refresh = poll(view, async () => {
    const [cluster, jobs] = await Promise.all([
      get("/cluster", {}, view.signal),
      getJobs({ status: "running", limit: 50 }, view),
    ]);
    const { ready, problem, nodes } = cluster;
    const noNodes = () => empty(h("p", "No node has joined. ", h("code", "hessbench worker"), " adds one."));
    const more = jobs.next !== null && h("a.button.quiet", { href: "#/jobs?status=running" }, "All running jobs");
    show(
      view.root,
      heading({ title: "Cluster", beside: badge(ready ? "good" : "warn", ready ? "ready" : "not ready") }),
      problem && notice("warn", problem, " Jobs are still accepted, and wait in the queue."),
      cluster.absent.length > 0 &&
        notice("plain", `Gone, and expected back: ${format.some(cluster.absent.map((node) => node.host))}.`),
      tiles([
        ["Nodes", nodes.length],
        ["Slots", cluster.slots],
        ["Running", cluster.running],
        ["Queued", h("a", { href: "#/jobs?status=queued" }, format.count(cluster.queue_depth))],
        ["This service", cluster.role],
      ]),
      card("Nodes", nodes.length ? table("Nodes", NODE_COLUMNS, nodes) : noNodes()),
      card("Running now", jobs.items.length ? jobTable(jobs.items, { refresh }) : empty("Nothing is running."), more),
      card("Limits", h("div.limits", facts(Object.entries(limits).map(limit)))),
    );
    return 1000;
  });
}

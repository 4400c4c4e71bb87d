// The stored versions of plug-ins: their source, and what changed between two.

import { get, path } from "../core/api.js";
import { h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { go, href } from "../core/router.js";
import { when } from "../parts/badges.js";
import { card, empty, heading } from "../parts/blocks.js";
import { menu } from "../parts/controls.js";
import { clipped, link } from "../parts/listings.js";
import { table } from "../parts/table.js";

const title = ({ name, number }) => `${name} v${number}`;

const offered = ({ offers }) => [...Object.keys(offers.optimizers), ...offers.problems].join(", ");

const before = (code, all) => all.find((other) => other.name === code.name && other.number < code.number);

export async function codeListView(view) {
  view.title("Code");
  const { items } = await get("/code", {}, view.signal);
  function changes(code) {
    const against = before(code, items);
    return against && link(href(`/code/${code.version}`, { against: against.version }), `since v${against.number}`);
  }
  const columns = [
    { title: "Plug-in", cell: (code) => link(`#/code/${code.version}`, title(code)) },
    { title: "Version", cell: (code) => h("code", code.version) },
    { title: "Offers", cell: (code) => clipped(offered(code)) },
    { title: "Changes", cell: changes },
    { title: "First used", kind: "muted", cell: (code) => when(code.created_at) },
  ];
  const none = "No job has used a plug-in file yet. Start the service with `--plugin FILE`.";
  const body = items.length ? table("Versions", columns, items, { key: (code) => code.version }) : empty(prose(none));
  view.root.append(heading({ title: "Code" }), h("section.card", body));
}

export async function codeView(view) {
  const route = path`/code/${view.id}`;
  const { against } = view.query;
  const [code, { items }, changes] = await Promise.all([
    get(route, {}, view.signal),
    get("/code", {}, view.signal),
    against && get(`${route}/diff`, { against }, view.signal),
  ]);
  const others = items.filter((other) => other.version !== code.version);
  const options = [["", "Compare with…"], ...others.map((other) => [other.version, title(other)])];
  const choose = (version) => go(`/code/${code.version}`, { against: version });
  view.title(title(code));
  view.root.append(
    heading({
      above: [h("a", { href: "#/code" }, "Code"), " / ", code.version],
      title: title(code),
      below: `Offers ${offered(code)} · first used ${format.moment(code.created_at)}`,
      actions: others.length > 0 && menu("Compare with", options, changes?.old?.version, choose),
    }),
    ...(changes ? [card(`Changes from ${title(changes.old)}`, diff(changes.diff))] : []),
    ...Object.entries(code.files).map(([name, text]) => card(name, source(text))),
  );
}

function source(text) {
  const lines = text.replace(/\n$/, "").split("\n");
  return h(
    "pre.code.lines.numbered",
    { tabindex: 0 },
    lines.map((line) => h("span", `${line}\n`)),
  );
}

function diff(text) {
  if (!text) return empty("The two have the same lines.");
  const kind = (line) =>
    /^(@@|--- |\+\+\+ )/.test(line) ? "span.muted" : ({ "+": "ins", "-": "del" }[line[0]] ?? "span");
  return h(
    "pre.code.lines",
    { tabindex: 0 },
    text.split("\n").map((line) => h(kind(line), `${line}\n`)),
  );
}

// The stored versions of plug-ins: their source, and what changed between two.

import { get, path } from "../core/api.js";
import { h, prose, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { getVersions, previousVersion, versionTitle } from "../core/histories.js";
import { go, href } from "../core/router.js";
import { badge, when } from "../parts/badges.js";
import { card, empty, heading } from "../parts/blocks.js";
import { menu } from "../parts/controls.js";
import { clipped, link } from "../parts/listings.js";
import { ownerColumn, ownerFilter } from "../parts/owners.js";
import { table } from "../parts/table.js";

const NONE_YET = "No job has used a plug-in file yet. Start the service with `--plugin FILE`.";
const ORIGINS = {
  offered: "The service offers it with --plugin.",
  sent: "A person sent it.",
  imported: "It came in a bundle, and is never run here.",
};

const offered = ({ offers }) => [...Object.keys(offers.optimizers), ...offers.problems].join(", ");

const originOf = (code) => (code.owner === null ? code.origin : "sent");

const originBadge = (code) => badge("plain", originOf(code), ORIGINS[originOf(code)]);

const pageOf = ({ version, owner }, against) => href(`/code/${version}`, { owner, against });

export async function codeListView(view) {
  view.title("Code");
  const items = await getVersions(view.signal);
  function changes(code) {
    const against = previousVersion(code, items);
    return against && link(pageOf(code, against.version), `since v${against.number}`);
  }
  const columns = [
    { title: "Plug-in", cell: (code) => link(pageOf(code), versionTitle(code)) },
    { title: "Version", cell: (code) => h("code", code.version) },
    { title: "Offers", cell: (code) => clipped(offered(code)) },
    { title: "Changes", cell: changes },
    items.some((code) => originOf(code) !== "offered") && { title: "Origin", cell: originBadge },
    ownerColumn("/code"),
    { title: "First used", kind: "muted", cell: (code) => when(code.created_at) },
  ];
  const body = h("section.card");
  function render() {
    const shown = items.filter((code) => !view.query.owner || code.owner === view.query.owner);
    const key = (code) => `${code.version} ${versionTitle(code)}`;
    const none = () => empty(items.length ? "No versions match." : prose(NONE_YET));
    show(body, shown.length ? table("Versions", columns, shown, { key }) : none());
  }
  const owners = ownerFilter(view, (changes) => {
    view.choose(changes);
    render();
  });
  render();
  view.root.append(heading({ title: "Code", actions: owners.element }), body);
}

export async function codeView(view) {
  const route = path`/code/${view.id}`;
  const { against } = view.query;
  const [stored, items, changes] = await Promise.all([
    get(route, {}, view.signal),
    getVersions(view.signal),
    against && get(`${route}/diff`, { against }, view.signal),
  ]);
  /** A version in the history of `owner`, or else in the first that has it. */
  function listed(wanted, owner) {
    const same = items.filter((other) => other.version === wanted.version);
    return same.find((other) => other.owner === owner) ?? same[0] ?? { ...wanted, owner: null };
  }
  const code = listed(stored, view.query.owner);
  const others = items.filter((other) => other.version !== code.version && other === listed(other, code.owner));
  const options = [["", "Compare with…"], ...others.map((other) => [other.version, versionTitle(other)])];
  const choose = (version) => go(`/code/${code.version}`, { owner: code.owner, against: version });
  view.title(versionTitle(code));
  view.root.append(
    heading({
      above: [h("a", { href: "#/code" }, "Code"), " / ", code.version],
      title: versionTitle(code),
      beside: originOf(code) !== "offered" && originBadge(code),
      below: `Offers ${offered(code)} · first used ${format.moment(code.created_at)}`,
      actions: others.length > 0 && menu("Compare with", options, changes?.old?.version, choose),
    }),
    ...(changes ? [card(`Changes from ${versionTitle(listed(changes.old, code.owner))}`, diff(changes.diff))] : []),
    ...Object.entries(stored.files).map(([name, text]) => card(name, source(text))),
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

// What every view has around it: the navigation, the cluster's state and the word on a lost connection.

import { connection, get } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { copy } from "../core/files.js";
import * as format from "../core/format.js";
import { poll } from "../core/poll.js";
import { toggleTheme } from "../core/theme.js";
import { forgetToken, needsToken } from "../core/token.js";
import { badge } from "./badges.js";
import { action } from "./controls.js";
import { icon } from "./icons.js";
import { toast, toasts } from "./notices.js";

const SECTIONS = [
  ["Sweeps", "#/sweeps", /^\/(sweeps|new\/sweep)/],
  ["Jobs", "#/jobs", /^\/(jobs|compare|new\/job)/],
  ["Data", "#/datasets", /^\/datasets/],
  ["Code", "#/code", /^\/code/],
  ["Cluster", "#/cluster", /^\/cluster/],
  ["API", "docs", /^\0/],
];

/** Returns the element for views, and the function that marks a route's section. */
export function buildShell() {
  const main = h("main", { tabindex: -1 });
  const links = SECTIONS.map(([label, target]) => h("a", { href: target }, label));
  const state = h("span.inline.state");
  const banner = h("div.banner", { role: "status" });
  const tool = (name, label, work) => action(".quiet.square", icon(name), work, { "aria-label": label, title: label });
  const copyLink = () => copy(location.href).then(() => toast("The link to this view was copied."));
  const logo = h("img", { src: new URL("../../icon.svg", import.meta.url), alt: "", width: 22, height: 22 });
  document.body.append(
    h("button.button.skip", { onclick: () => main.focus() }, "Skip to the content"),
    h(
      "header.top",
      h("a.brand", { href: "#/" }, logo, "hessbench"),
      h("nav", { "aria-label": "Sections" }, links),
      h(
        "div.actions",
        state,
        tool("link", "Copy the link to this view", copyLink),
        tool("theme", "Switch between light and dark", toggleTheme),
        needsToken && action(".quiet", "Sign out", forgetToken),
      ),
    ),
    banner,
    main,
    toasts,
  );

  connection.addEventListener("change", () => {
    show(banner, connection.trouble && `${connection.trouble} Reconnecting…`);
    state.hidden = connection.trouble !== null;
  });
  poll({ fail: (error) => show(banner, error.message) }, async () => {
    const cluster = await get("/cluster");
    document.documentElement.classList.toggle("read-only", Boolean(cluster.read_only));
    show(state, cluster.read_only && badge("plain", "read-only", "This token may only read."), summary(cluster));
    return 2000;
  });

  function markSection(route) {
    SECTIONS.forEach(([, , pattern], place) => (links[place].ariaCurrent = pattern.test(route) ? "page" : null));
  }
  return { main, markSection };
}

function summary({ ready, problem, running, slots, queue_depth }) {
  const load = `${running} / ${slots} busy${queue_depth ? `, ${format.count(queue_depth)} queued` : ""}`;
  const tone = !ready ? "warn" : running ? "busy" : "good";
  const attributes = { href: "#/cluster", "data-key": "cluster", title: problem ?? "The cluster's slots" };
  return h(`a.badge.status.bare.${tone}`, attributes, ready ? load : "Cluster not ready");
}

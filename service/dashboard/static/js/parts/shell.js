// What every view has around it: the navigation, the cluster's state and the word on a lost connection.

import { connection, get } from "../core/api.js";
import { h, prose, show } from "../core/dom.js";
import { copy } from "../core/files.js";
import * as format from "../core/format.js";
import { me } from "../core/me.js";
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
const ROLES = {
  reader: ["read-only", "This token may only read."],
  member: ["member", "You may submit work, and change what you own."],
  admin: ["admin", "You may change anyone's jobs, sweeps and data sets."],
};

/** Returns the element for views, and the functions that mark a route's section and say who is signed in. */
export function buildShell() {
  const main = h("main", { tabindex: -1 });
  const links = SECTIONS.map(([label, target]) => h("a", { href: target }, label));
  const state = h("span.inline.state");
  const person = h("span.inline.person");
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
        person,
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
  const showRefusal = (error) => show(banner, prose(error.message));
  poll({ fail: showRefusal }, async () => {
    show(state, summary(await get("/cluster")));
    return 2000;
  });

  function showPerson() {
    if (!needsToken) return;
    const name = me.name && h("strong.clip.brief", { title: `Signed in as ${me.name}` }, me.name);
    show(person, name, badge("plain", ...ROLES[me.role]), action(".quiet", "Sign out", forgetToken));
  }

  function markSection(route) {
    SECTIONS.forEach(([, , pattern], place) => (links[place].ariaCurrent = pattern.test(route) ? "page" : null));
  }
  return { main, markSection, showPerson, showRefusal };
}

function summary({ ready, problem, running, slots, queue_depth }) {
  const load = `${running} / ${slots} busy${queue_depth ? `, ${format.count(queue_depth)} queued` : ""}`;
  const tone = !ready ? "warn" : running ? "busy" : "good";
  const attributes = { href: "#/cluster", "data-key": "cluster", title: problem ?? "The cluster's slots" };
  return h(`a.badge.status.bare.${tone}`, attributes, ready ? load : "Cluster not ready");
}

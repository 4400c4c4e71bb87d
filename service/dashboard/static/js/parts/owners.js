// Whose things are, and the filter by owner. A service without tokens has one user, and shows none of this.

import { h } from "../core/dom.js";
import * as format from "../core/format.js";
import { me } from "../core/me.js";
import { debounced } from "../core/poll.js";
import { href } from "../core/router.js";
import { needsToken } from "../core/token.js";
import { action } from "./controls.js";

/** `list` is the route of the list to which an owner's name leads. */
export const ownerColumn = (list) =>
  needsToken && {
    title: "Owner",
    cell: ({ owner }) => (owner ? h("a.clip.brief", { href: href(list, { owner }), title: owner }, owner) : format.NONE),
  };

export function ownerBadge(list, { owner }) {
  const attributes = { href: href(list, { owner }), title: "Its owner", "data-key": "owner" };
  return needsToken && owner && h("a.badge.plain", attributes, `by ${owner}`);
}

/** `choose({owner})` must put the choice in the link. Call `sync` after anything else has changed the link. */
export function ownerFilter(view, choose) {
  const isMine = () => view.query.owner === me.name;
  const box = h("input.short", {
    type: "search",
    placeholder: "Owner",
    "aria-label": "Filter by owner",
    oninput: debounced(200, view.signal, () => pick(box.value.trim())),
  });
  const mine = action("", "Mine", () => pick(isMine() ? null : me.name), { hidden: me.name === null });

  function pick(owner) {
    choose({ owner });
    sync();
  }

  function sync() {
    if (document.activeElement !== box) box.value = view.query.owner ?? "";
    mine.ariaPressed = String(isMine());
  }

  sync();
  return { element: h("span.controls", { hidden: !needsToken && !view.query.owner }, mine, box), sync };
}

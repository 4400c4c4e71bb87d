// Tables, with sorting and paging.

import { h } from "../core/dom.js";

/**
 * A column is {title, cell(item), kind, sort, hint}; a false one is left out. `kind` is its class, such as
 * "number". `sorting` is {by, choose}, with a minus for descending.
 */
export function table(label, columns, items, { key = (item) => item.id, sorting, rowClass = () => null } = {}) {
  const shown = columns.filter(Boolean);
  const row = (item) =>
    h(
      "tr",
      { "data-key": key(item), class: rowClass(item) },
      shown.map((column) => h("td", { class: column.kind }, column.cell(item))),
    );
  return h(
    "div.scroll",
    { tabindex: 0, role: "group", "aria-label": label },
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          shown.map((column) => head(column, sorting)),
        ),
      ),
      h("tbody", items.map(row)),
    ),
  );
}

function head({ title, kind, sort, hint }, sorting) {
  const attributes = { scope: "col", class: kind, title: hint };
  if (!sort || !sorting) return h("th", attributes, title);
  const order = { [sort]: "ascending", [`-${sort}`]: "descending" }[sorting.by];
  const onclick = () => sorting.choose(order === "ascending" ? `-${sort}` : sort);
  return h("th", { ...attributes, "aria-sort": order }, h("button", { type: "button", onclick }, title));
}

// Cursors only lead forward, so the way back is remembered. A page opened from a link leads back to the first.
const before = new Map();

export function pager(view, page, refresh) {
  const here = view.query.cursor;
  if (!here && page.next === null) return null;
  if (page.next !== null) before.set(page.next, here);
  function button(label, enabled, cursor) {
    const turn = () => {
      view.choose({ cursor });
      refresh();
    };
    return h("button.button", { type: "button", disabled: !enabled, onclick: turn }, label);
  }
  return h(
    "nav.pager",
    { "aria-label": "Pages" },
    button(!here || before.has(here) ? "Previous" : "First page", here, before.get(here)),
    button("Next", page.next !== null, page.next),
  );
}

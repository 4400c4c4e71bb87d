// The name, tags and notes of a job or a sweep.

import { path, send } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { mayChange } from "../core/me.js";
import { href } from "../core/router.js";
import { action } from "./controls.js";
import { notice } from "./notices.js";

/** Each leads to the `list` of all that have it. */
export const tagLinks = (list, { tags }) => tags.map((tag) => h("a.badge.plain", { href: href(list, { tag }) }, tag));

export const notesNotice = (notes) => notes && notice("plain", h("p.written", notes));

/** `list` is the route of the list that holds the item. `done` is called once the service has agreed. */
export function labelButton(list, { id, name, tags, owner }, notes, done) {
  function open() {
    const controls = {
      Name: h("input", { value: name ?? "", maxlength: 200 }),
      Tags: h("input", { value: tags.join(", "), placeholder: "paper, baseline" }),
      Notes: h("textarea", { rows: 5, maxlength: 10_000 }, notes),
    };
    const fault = h("div", { role: "alert" });
    async function onsubmit(event) {
      event.preventDefault();
      const typed = controls.Tags.value.split(",").map((tag) => tag.trim());
      const body = {
        name: controls.Name.value.trim() || null,
        tags: typed.filter(Boolean),
        notes: controls.Notes.value || null,
      };
      try {
        done(await send("PATCH", list + path`/${id}`, { body }));
        dialog.close();
      } catch (error) {
        show(fault, notice("bad", error.message));
      }
    }
    const form = h(
      "form.stack",
      { onsubmit },
      h("h2", "Name, tags and notes"),
      Object.entries(controls).map(([label, control]) => h("label.field", label, control)),
      fault,
      h(
        "div.actions",
        h("button.button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
        h("button.button.primary", "Save"),
      ),
    );
    const dialog = h("dialog", { "aria-label": "Name, tags and notes", onclose: () => dialog.remove() }, form);
    document.body.appendChild(dialog).showModal();
  }
  return mayChange({ owner }) && action(".writes", "Name and tags", open, { "data-key": "labels" });
}

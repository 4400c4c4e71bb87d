// Putting the service's errors beside the fields that they name.

import { h, prose, show } from "../core/dom.js";
import { notice } from "../parts/notices.js";

export function clearComplaints(within) {
  within.querySelectorAll(".error").forEach((place) => place.replaceChildren());
  within.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
}

/** The form's field with the longest path that holds the fault, and the part of the fault's path below it. */
function nearest(form, field) {
  const holders = [...form.querySelectorAll("[data-field]")].filter((one) =>
    `${field}.`.startsWith(`${one.dataset.field}.`),
  );
  const holder = holders.sort((a, b) => b.dataset.field.length - a.dataset.field.length)[0];
  return [holder, field.slice(holder ? holder.dataset.field.length + 1 : 0)];
}

/** What no field can show goes to `summary`. With `focus`, the first field at fault gets the focus. */
export function complain(form, summary, error, focus = true) {
  clearComplaints(form);
  const loose = error.errors?.length ? [] : [error.message];
  const marked = [];
  for (const { field, message } of error.errors ?? []) {
    const [holder, below] = nearest(form, field);
    const text = below ? `${below}: ${message}` : message;
    if (!holder) {
      loose.push(text);
      continue;
    }
    holder.querySelector(":scope > .error").append(h("span", prose(text)));
    if (holder.matches(".field")) holder.querySelector("input, select").setAttribute("aria-invalid", "true");
    for (let fold = holder.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    marked.push(holder);
  }
  if (marked.length) loose.push(`Mend the ${marked.length > 1 ? "fields" : "field"} marked in red.`);
  show(
    summary,
    notice(
      "bad",
      loose.map((text) => h("p", prose(text))),
    ),
  );
  if (focus) marked[0]?.querySelector("input, select")?.focus();
}

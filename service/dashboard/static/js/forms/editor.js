// A form beside the spec that it writes. Either can be edited, and the link holds the draft.

import { h, show } from "../core/dom.js";
import { debounced } from "../core/poll.js";
import { go } from "../core/router.js";
import { isMapping } from "../core/specs.js";
import { submitOnce } from "../core/submissions.js";
import { heading, specText } from "../parts/blocks.js";
import { notice, toast } from "../parts/notices.js";
import { clearComplaints, complain } from "./complaints.js";
import { Draft } from "./fields.js";

const COLUMNS = 34;

function parseSpec(text) {
  const spec = JSON.parse(text);
  if (!isMapping(spec)) throw new SyntaxError("A spec is a JSON object.");
  return spec;
}

/** The draft in the link, over `blank`. */
export function linkedSpec(view, blank) {
  try {
    return { ...blank, ...parseSpec(view.query.spec ?? "{}") };
  } catch {
    toast("The spec in this link is not whole, so the form starts afresh.", "bad");
    return blank;
  }
}

export const section = (title, help, ...content) =>
  h("section.card.part", { "aria-label": title }, h("h2", title), help && h("p.help", help), content);

/**
 * `build(draft, rebuild)` makes the form's sections. `preview(spec)`, if given, resolves to a word on what the
 * spec would run, or rejects as a submission would. `target` is where to send it, if not to the list.
 */
export function editor(view, { noun, spec, build, preview, title = `New ${noun}`, verb = "Submit", target }) {
  const route = `/${noun}s`;
  const sections = h("div.stack");
  const summary = h("div", { role: "status" });
  const text = h("textarea.code", { "aria-label": "The spec as JSON", spellcheck: "false", oninput: fromText });
  const button = h("button.button.primary.writes", `${verb} the ${noun}`);
  let edits = 0;
  let unreadable = false;
  let sending = false;

  const settle = debounced(350, view.signal, () => {
    view.choose({ spec: JSON.stringify(draft.document), from: null });
    check();
  });
  const draft = new Draft(spec, () => {
    if (document.activeElement !== text) text.value = specText(draft.document, COLUMNS);
    edits += 1;
    unreadable = false;
    settle();
  });

  async function check() {
    if (!preview || unreadable || document.documentElement.matches(".read-only")) return;
    const asked = edits;
    const current = () => asked === edits && !unreadable && !sending && !view.signal.aborted;
    try {
      const word = await preview(draft.document);
      if (!current()) return;
      clearComplaints(form);
      show(summary, word);
    } catch (error) {
      if (current()) complain(form, summary, error, false);
    }
  }

  function rebuild() {
    const focused = document.activeElement.closest("[data-field]")?.dataset.field;
    sections.replaceChildren(...build(draft, rebuild));
    if (focused) sections.querySelector(`[data-field="${CSS.escape(focused)}"] :is(input, select)`)?.focus();
  }

  function fromText() {
    try {
      draft.document = parseSpec(text.value);
    } catch (error) {
      unreadable = true;
      return show(summary, notice("bad", error.message));
    }
    show(summary);
    draft.changed();
    rebuild();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (unreadable) return text.focus();
    if (sending) return;
    sending = true;
    try {
      const made = await submitOnce(target ?? route, draft.document);
      // The way back leads to the form as it was sent.
      view.choose({ spec: JSON.stringify(draft.document), from: null });
      if (!view.signal.aborted) go(`${route}/${made.id}`);
    } catch (error) {
      complain(form, summary, error);
    } finally {
      sending = false;
    }
  }

  function oninput({ target }) {
    const field = target.closest(".field");
    if (field) clearComplaints(field);
    if (!preview && !unreadable) show(summary);
  }

  const side = h(
    "aside.card.part.side",
    h("h2", "Spec"),
    h("p.help", "Edit or paste it here. The command takes it too."),
    text,
    summary,
    button,
    h("p.help.readers", "This token may only read."),
  );
  const form = h("form.editor", { onsubmit, oninput, novalidate: true }, sections, side);
  const list = h("a", { href: `#${route}` }, noun === "job" ? "Jobs" : "Sweeps");
  view.title(title);
  view.root.append(heading({ above: list, title }), form);
  text.value = specText(spec, COLUMNS);
  rebuild();
  check();
}

// Telling and asking the reader.

import { h } from "../core/dom.js";

export const toasts = h("div.toasts", { "aria-live": "polite" });

export function toast(text, tone = "plain") {
  const note = toasts.appendChild(h(`div.toast.${tone}`, text));
  setTimeout(() => note.remove(), tone === "plain" ? 2500 : 8000);
}

export const notice = (tone, ...content) => h(`div.notice.${tone}`, content);

/** Resolves to whether the reader chose `verb`. */
export function confirmed(question, consequence, verb) {
  return new Promise((resolve) => {
    const dialog = h(
      "dialog.stack",
      { "aria-label": question },
      h("h2", question),
      h("p.muted", consequence),
      h(
        "div.actions",
        h("button.button", { onclick: () => dialog.close() }, "Keep it"),
        h("button.button.danger", { onclick: () => dialog.close("yes") }, verb),
      ),
    );
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
    document.body.appendChild(dialog).showModal();
  });
}

// The token. It travels in the Authorization header and never in a URL, so every link is safe to share.

import { h } from "./dom.js";
import { recall, remember } from "./storage.js";

let token = recall("token");
let asking = null;

export const needsToken = document.documentElement.dataset.access === "token";

export async function credentials() {
  if (needsToken && token === null) await ask();
  return token === null ? {} : { Authorization: `Bearer ${token}` };
}

/** After a 401 to these credentials: resolves once there is another token to try. */
export async function refused(headers) {
  if (token !== null && headers.Authorization !== `Bearer ${token}`) return;
  const wasGiven = token !== null;
  token = null;
  remember("token", null);
  await ask(wasGiven ? "The service refused that token." : "");
}

export function forgetToken() {
  remember("token", null);
  location.reload();
}

function ask(complaint = "") {
  asking ??= new Promise((resolve) => {
    const input = h("input", { id: "token", type: "password", required: true, "aria-describedby": "token-error" });
    const lasting = h("input", { type: "checkbox" });
    const error = h("p.error", { id: "token-error", role: "alert" }, complaint);
    function submit(event) {
      event.preventDefault();
      // Anything else could not be put in a header.
      if (!/^[ -~]+$/.test(input.value.trim())) {
        error.textContent = "A token has only printable ASCII characters.";
        return;
      }
      token = input.value.trim();
      remember("token", token, lasting.checked);
      dialog.remove();
      asking = null;
      resolve();
    }
    const dialog = h(
      "dialog",
      { "aria-labelledby": "token-title", onclose: () => dialog.isConnected && dialog.showModal() },
      h(
        "form.stack",
        { onsubmit: submit },
        h("h2", { id: "token-title" }, "This service needs a token"),
        h("p.muted", "Use its HESSBENCH_TOKEN, or its HESSBENCH_READ_TOKEN to look without changing anything."),
        h("div.field", h("label", { for: "token" }, "Token"), input, error),
        h("label.check", lasting, "Remember it in this browser"),
        h("div.actions", h("button.button.primary", "Sign in")),
      ),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}

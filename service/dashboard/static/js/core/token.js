// The token. It travels in a header and never in a URL, so every link is safe to share.

import { h, prose } from "./dom.js";
import { recall, remember } from "./storage.js";

// Not Authorization, which a proxy that asks for a password needs for itself.
const HEADER = "X-Hessbench-Token";

export let needsToken = document.documentElement.dataset.access === "token";

let token = needsToken ? recall("token") : null;
let asking = null;
let isInUse = false;

/** Call it once the page is laid out for one person. From then on, another token starts the page afresh. */
export const accepted = () => (isInUse = true);

export async function credentials() {
  if (needsToken && token === null) await ask();
  return token === null ? {} : { [HEADER]: token };
}

/** After a 401 to these credentials, with the service's `detail`: resolves once there is another token to try. */
export async function refused(headers, detail = "") {
  if (token !== null && headers[HEADER] !== token) return;
  const complaint = detail.includes("revoked")
    ? "That token was revoked. Ask whoever runs the service for a new one."
    : "The service refused that token.";
  const wasGiven = token !== null;
  [token, needsToken] = [null, true];
  if (wasGiven) remember("token", null);
  await ask(wasGiven ? complaint : "");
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
      remember("token", input.value.trim(), lasting.checked);
      // What is waiting to be sent must not go out in another person's name.
      if (isInUse) return location.reload();
      token = input.value.trim();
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
        h("p.muted", prose("Whoever runs the service can make you one with `hessbench tokens add NAME`.")),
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

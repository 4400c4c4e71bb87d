// Submitting a spec at most once, even if the answer is lost and the reader sends it again.

import { send } from "./api.js";
import { recall, remember } from "./storage.js";

// The last submission that got no answer, as its key, a space and its request. It outlasts a reload of the tab.
let unanswered = recall("unanswered");

/** crypto.randomUUID is missing on plain HTTP beyond localhost. */
const freshKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function keep(value) {
  unanswered = value;
  remember("unanswered", value, false);
}

export async function submitOnce(route, body) {
  const request = JSON.stringify([route, body]);
  const [lastKey] = unanswered?.split(" ", 1) ?? [];
  const key = unanswered === `${lastKey} ${request}` ? lastKey : freshKey();
  keep(`${key} ${request}`);
  const answer = await send("POST", route, { body, key });
  keep(null);
  return answer;
}

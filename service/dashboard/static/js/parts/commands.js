// The buttons that cancel, retry and delete. `done` is called after the service has agreed.

import { path, send } from "../core/api.js";
import * as format from "../core/format.js";
import { isRetryable } from "../core/imports.js";
import { mayChange } from "../core/me.js";
import { go } from "../core/router.js";
import { isActive } from "../core/specs.js";
import { action } from "./controls.js";
import { confirmed } from "./notices.js";

export function cancelOrRetry(job, done, size = "") {
  const verb = isActive(job) ? "Cancel" : isRetryable(job) && !job.imported && "Retry";
  const work = async () => done(await send("POST", path`/jobs/${job.id}/${verb.toLowerCase()}`));
  return verb && mayChange(job) && action(`.writes${size}`, verb, work, { "data-key": verb });
}

export function cancelSweep(sweep, done, size = "") {
  async function work() {
    const loss = "Its search stops for good. Runs that have ended stay readable.";
    if (await confirmed(`Cancel ${format.sweepName(sweep)}?`, loss, "Cancel the sweep")) {
      done(await send("POST", path`/sweeps/${sweep.id}/cancel`));
    }
  }
  return isActive(sweep) && mayChange(sweep) && action(`.writes${size}`, "Cancel", work, { "data-key": "Cancel" });
}

/** `list` is the route of the list that holds the item, in the API and in the dashboard. */
export function deleteButton(list, id, name, loss) {
  async function work() {
    if (!(await confirmed(`Delete ${name}?`, `${loss} This cannot be undone.`, "Delete"))) return;
    await send("DELETE", list + path`/${id}`);
    go(list);
  }
  return action(".writes", "Delete", work, { "data-key": "Delete" });
}

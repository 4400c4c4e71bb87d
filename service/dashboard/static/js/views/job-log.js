// What a job has printed.

import { get, path } from "../core/api.js";
import { h, show } from "../core/dom.js";
import { poll } from "../core/poll.js";
import { card } from "../parts/blocks.js";

/** The card is hidden while there is nothing. Call `follow(job)` whenever the job is drawn. */
export function logPanel(view) {
  const text = h("pre.code", { tabindex: 0 });
  const element = card("What it printed", text);
  element.hidden = true;
  let job = null;
  const refresh = poll(view, async () => {
    if (job === null) return null;
    const running = job.status === "running";
    const log = await get(path`/jobs/${view.id}/log`, {}, view.signal);
    const atTheEnd = text.scrollTop + text.clientHeight >= text.scrollHeight - 4;
    element.hidden = !log.text;
    show(text, log.text);
    if (atTheEnd) text.scrollTop = text.scrollHeight;
    return running ? 1500 : null;
  });
  function follow(now) {
    const changed = now.status !== job?.status || now.attempt !== job.attempt;
    job = now;
    if (changed) refresh();
  }
  return { element, follow };
}

// Server-sent events through fetch, since EventSource cannot send a token in a header.

import { read } from "./api.js";
import { pause, whenVisible } from "./poll.js";

const TOO_MANY_STREAMS = 429;

/**
 * Call `handle(name, data)` for each event past the id `lastId`, up to the event "end". A broken stream resumes.
 * While the service has no stream to spare, this gives up and returns false.
 */
export async function follow(url, lastId, signal, handle) {
  for (;;) {
    await whenVisible(signal);
    // A browser has six connections to a host for all its tabs, so a hidden tab lets go of its own.
    const hidden = new AbortController();
    const hide = () => hidden.abort();
    document.addEventListener("visibilitychange", hide);
    try {
      const options = { signal: AbortSignal.any([signal, hidden.signal]), headers: { "Last-Event-ID": lastId } };
      for await (const event of parse(await read(url, { ...options, take: (response) => response.body }))) {
        lastId = event.id ?? lastId;
        handle(event.event, JSON.parse(event.data));
        if (event.event === "end") return true;
      }
    } catch (error) {
      if (error.status === TOO_MANY_STREAMS) return false;
      if (signal.aborted || !hidden.signal.aborted) throw error;
    } finally {
      document.removeEventListener("visibilitychange", hide);
    }
    await pause(500, signal);
  }
}

async function* parse(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const fields = block.split("\n").map((line) => /^(\w+): ?(.*)$/s.exec(line)?.slice(1));
      const event = Object.fromEntries(fields.filter(Boolean));
      if (event.data !== undefined) yield event;
    }
  }
}

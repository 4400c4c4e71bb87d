// Waiting and repeating. Everything here ends when its view's signal is aborted.

export function pause(milliseconds, signal) {
  return until(signal, (done) => setTimeout(done, milliseconds));
}

export async function whenVisible(signal) {
  while (document.hidden) {
    await until(signal, (done) => document.addEventListener("visibilitychange", done, { once: true }));
  }
}

function until(signal, start) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => reject(signal.reason);
    signal?.addEventListener("abort", abort, { once: true });
    start(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    });
  });
}

/**
 * Run `work` now and then over and over, one run at a time. It returns the milliseconds to rest, or null to rest
 * until asked. Returns the function that asks for a run at once. An error goes to `view.fail` and ends the loop.
 */
export function poll({ signal, fail }, work) {
  let asked = false;
  let wake = () => {};
  (async () => {
    for (;;) {
      asked = false;
      const began = performance.now();
      const rest = await work();
      if (asked || rest === 0) continue;
      await until(signal, (done) => {
        wake = done;
        // A slow answer means a busy service or a large sweep: ask less often.
        if (rest != null) setTimeout(done, Math.max(rest, Math.min(3 * (performance.now() - began), 10_000)));
      });
      await whenVisible(signal);
    }
  })().catch(fail);
  return () => {
    asked = true;
    wake();
  };
}

export function debounced(milliseconds, signal, work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || work(), milliseconds);
  };
}

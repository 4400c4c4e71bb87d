// The REST API. Reads outlast a restart of the service: they wait, and try again.

import { pause } from "./poll.js";
import { credentials, refused } from "./token.js";

const RETRY_MS = 1000;
const UNREACHABLE = "The service cannot be reached.";
const AWAY = [502, 503, 504];

/** Fires "change" when `trouble` does, which is null while the service answers. */
export const connection = Object.assign(new EventTarget(), { trouble: null });

class ApiError extends Error {
  constructor(status, { detail, errors, doubts, options, columns } = {}) {
    super(detail ?? `The service answered with status ${status}.`);
    this.status = status;
    this.errors = errors ?? [];
    this.table = doubts && { doubts, options, columns };
  }
}

function report(trouble) {
  if (trouble === connection.trouble) return;
  connection.trouble = trouble;
  connection.dispatchEvent(new Event("change"));
}

/** A template tag that escapes each part: path`/jobs/${id}`. */
export const path = (fixed, ...parts) => String.raw(fixed, ...parts.map(encodeURIComponent));

/** Relative, so that the dashboard also works below a proxy's prefix. Empty parameters are left out. */
export function apiUrl(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const search = new URLSearchParams(given.flatMap(([name, value]) => [value].flat().map((one) => [name, one])));
  return `api/v1${route}${search.size ? `?${search}` : ""}`;
}

/** One try, but for a refused token. Throws ApiError, with status 0 if there was no answer. */
async function request(url, options) {
  for (;;) {
    const own = await credentials();
    let response;
    try {
      response = await fetch(url, { ...options, cache: "no-store", headers: { ...options.headers, ...own } });
    } catch {
      options.signal?.throwIfAborted();
      throw new ApiError(0, { detail: UNREACHABLE });
    }
    if (response.ok) return response;
    const error = new ApiError(response.status, await response.json().catch(() => ({})));
    if (response.status !== 401) throw error;
    await refused(own, error.message);
  }
}

/** GET until there is an answer, and pass it through `take`. */
export async function read(url, { signal, headers, take = (response) => response.json() } = {}) {
  for (;;) {
    try {
      const answer = await take(await request(url, { signal, headers }));
      report(null);
      return answer;
    } catch (error) {
      signal?.throwIfAborted();
      const brokenOff = error instanceof TypeError;
      if (!brokenOff && error.status !== 0 && !AWAY.includes(error.status)) throw error;
      report(error.status === 503 ? error.message : UNREACHABLE);
      await pause(RETRY_MS, signal);
    }
  }
}

export const get = (route, query, signal) => read(apiUrl(route, query), { signal });

/** A list, page after page, until it ends or has `most` items. `next` is null only in the first case. */
export async function getAll(route, query, signal, most = Infinity) {
  let page = await get(route, query, signal);
  const items = page.items;
  while (page.next !== null && items.length < most) {
    page = await get(route, { ...query, cursor: page.next }, signal);
    items.push(...page.items);
  }
  return { items, next: page.next };
}

export async function send(method, route, { query, body, key, signal } = {}) {
  const headers = { ...(body && { "Content-Type": "application/json" }), ...(key && { "Idempotency-Key": key }) };
  const response = await request(apiUrl(route, query), { method, headers, signal, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

/** PUT a file. Only XMLHttpRequest tells how much has been sent. */
export async function upload(route, query, file, onProgress) {
  const own = await credentials();
  const transfer = new XMLHttpRequest();
  transfer.open("PUT", apiUrl(route, query));
  transfer.responseType = "json";
  Object.entries({ ...own, "Content-Type": "application/octet-stream" }).forEach(([name, value]) =>
    transfer.setRequestHeader(name, value),
  );
  transfer.upload.onprogress = (event) => onProgress(event.loaded / event.total);
  await new Promise((resolve) => {
    transfer.onloadend = resolve;
    transfer.send(file);
  });
  if (transfer.status === 0) throw new ApiError(0, { detail: "The upload was broken off. Nothing was stored." });
  if (transfer.status === 401) await refused(own, transfer.response?.detail);
  if (transfer.status >= 400) throw new ApiError(transfer.status, transfer.response ?? {});
  return transfer.response;
}

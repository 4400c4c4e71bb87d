// The versions of plug-ins, by history: each person's file has its own, and so has each file of the service.

import { get } from "./api.js";

/** Every version, with the `owner` who sent it, or null. One that several people sent is listed for each of them. */
export async function getVersions(signal) {
  const { items } = await get("/code", {}, signal);
  const owners = [...new Set(items.flatMap((code) => code.owners))].sort();
  const sent = await Promise.all(owners.map((owner) => get("/code", { owner }, signal)));
  const others = items.filter((code) => code.origin === "offered" || !code.owners.length);
  return [
    ...others.map((code) => ({ ...code, owner: null })),
    ...sent.flatMap((page, place) => page.items.map((code) => ({ ...code, owner: owners[place] }))),
  ];
}

/** Bundles come from anywhere, so imported files of one name are no history. */
const isImported = ({ owner, origin }) => owner === null && origin === "imported";

export function versionTitle(code) {
  if (isImported(code)) return `${code.name} (imported ${code.version})`;
  return `${code.owner === null ? "" : `${code.owner}/`}${code.name} v${code.number}`;
}

/** The one before it in its own history. The versions of a history come with the newest first. */
export function previousVersion(code, all) {
  const isEarlier = (other) => other.owner === code.owner && other.name === code.name && other.number < code.number;
  return isImported(code) ? undefined : all.find((other) => isEarlier(other) && !isImported(other));
}

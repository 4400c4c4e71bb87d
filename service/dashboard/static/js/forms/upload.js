// The form that uploads a data set. Its options are the route's own parameters.

import { path, upload } from "../core/api.js";
import { openapi } from "../core/catalog.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { go } from "../core/router.js";
import { bar } from "../parts/badges.js";
import { toast } from "../parts/notices.js";
import { clearComplaints, complain } from "./complaints.js";
import { Draft, fields, fold, labelled } from "./fields.js";

const nameOf = (file) =>
  file.name
    .replace(/\.(gz|bz2|xz|zst|zip)$/i, "")
    .replace(/(?<=.)\.\w{1,7}$/, "")
    .slice(0, 100);

/** `exists(name)` says whether an upload under that name would replace a data set. */
export async function uploadForm(view, exists) {
  const root = await openapi(view.signal);
  const parameters = root.paths["/api/v1/datasets/{name}"].put.parameters.filter((one) => one.in === "query");
  const schema = { properties: Object.fromEntries(parameters.map((one) => [one.name, one.schema])) };
  const options = new Draft({});
  const summary = h("div", { role: "status" });
  const warning = h("span.echo");
  const name = h("input", { autocomplete: "off", oninput: warn });
  const file = h("input", { type: "file", onchange: suggestName });
  let suggested = "";
  let sending = false;

  function warn() {
    show(
      warning,
      exists(name.value.trim()) && "This replaces the data set of that name. Earlier jobs keep their data.",
    );
  }

  function suggestName() {
    if (file.files[0] && name.value === suggested) name.value = suggested = nameOf(file.files[0]);
    clearComplaints(form);
    show(summary);
    warn();
  }

  function faults(chosen) {
    // A URL would lose a slash, or a name of dots alone, before the service could refuse it.
    const unfit = /^\.|\//.test(chosen) && "must not hold a slash or begin with a dot";
    const found = { file: !file.files[0] && "choose a file", name: chosen ? unfit : "is required" };
    return Object.entries(found).flatMap(([field, message]) => (message ? [{ field, message }] : []));
  }

  function showProgress(share) {
    const words = share < 1 ? `Sending, ${format.percent(share)}` : "Reading the file…";
    show(summary, h("span.progress", bar("Upload", [["busy", share]]), words));
  }

  async function onsubmit(event) {
    event.preventDefault();
    const chosen = name.value.trim();
    if (sending) return;
    if (faults(chosen).length) return complain(form, summary, { errors: faults(chosen) });
    sending = true;
    clearComplaints(form);
    try {
      await upload(path`/datasets/${chosen}`, options.document, file.files[0], showProgress);
      toast(`${chosen} was uploaded.`);
      if (!view.signal.aborted) go(path`/datasets/${chosen}`);
    } catch (error) {
      if (view.signal.aborted) return toast(`${chosen}: ${error.message}`, "bad");
      const field = { 409: "name", 413: "file", 422: "file" }[error.status];
      complain(form, summary, field && !error.errors.length ? { errors: [{ field, message: error.message }] } : error);
    } finally {
      sending = false;
    }
  }

  function ondrop(event) {
    event.preventDefault();
    file.files = event.dataTransfer.files;
    suggestName();
  }

  const formats = "LIBSVM, CSV, TSV, Parquet or NumPy, compressed or not. You can also drop it here.";
  const detected = h("p.help", "Whatever is left empty is detected.");
  const form = h(
    "form.card.part.writes",
    { "aria-label": "Upload a data set", onsubmit, ondrop, ondragover: (event) => event.preventDefault() },
    h("h2", "Upload a data set"),
    h("div.fields.pair", labelled("file", ["file"], file, formats), labelled("name", ["name"], name, warning)),
    fold("How to read it", false, detected, fields(options, [], schema, { root, unfolded: Infinity })),
    h("div.controls", h("button.button.primary", "Upload"), summary),
  );
  return form;
}

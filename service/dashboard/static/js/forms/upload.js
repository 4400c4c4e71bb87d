// The form that uploads a data set, or reads its file again. Its options are the route's own parameters.

import { path, upload } from "../core/api.js";
import { openapi } from "../core/catalog.js";
import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { mayChange } from "../core/me.js";
import { bar } from "../parts/badges.js";
import { notice, toast } from "../parts/notices.js";
import { rolesTable } from "./columns.js";
import { clearComplaints, complain } from "./complaints.js";
import { Draft, fields, fold, labelled } from "./fields.js";

const nameOf = (file) =>
  file.name
    .replace(/\.(gz|bz2|xz|zst|zip)$/i, "")
    .replace(/(?<=.)\.\w{1,7}$/, "")
    .slice(0, 100);

// The service keeps the numbers and not the file, so the page holds on to the last one.
let last = null;

/**
 * `named(name)` is the data set, if any, that an upload under that name would replace. With `stored`, the form starts from
 * how that data set was read. `done(name)` follows an upload.
 */
export async function uploadForm(view, { named, stored, done }) {
  const root = await openapi(view.signal);
  const parameters = root.paths["/api/v1/datasets/{name}"].put.parameters.filter((one) => one.in === "query");
  const schema = { properties: Object.fromEntries(parameters.map((one) => [one.name, one.schema])) };
  const options = new Draft({ ...stored?.reading.options });
  const [settings, columns] = [h("div"), h("div.stack")];
  const summary = h("div", { role: "status" });
  const warning = h("span.echo");
  const name = h("input", { autocomplete: "off", oninput: warn, value: stored?.name ?? "" });
  const file = h("input", { type: "file", onchange: fileChosen });
  let suggested = "";
  let sending = false;
  let typed = null; // the options as they were before a refusal proposed others

  const showSettings = () => settings.replaceChildren(h("div", fields(options, [], schema, { root, unfolded: Infinity })));

  function showColumns(roles, ...above) {
    columns.replaceChildren(...above, ...(roles?.length ? [rolesTable(roles, options, showSettings)] : []));
    showSettings();
  }

  function showRefusal({ doubts, options: proposed, columns: roles }) {
    typed ??= options.document;
    options.document = { ...(proposed ?? options.document) };
    const advice = proposed
      ? "Nothing was stored. The roles below would settle these doubts: check them, and upload again."
      : "Nothing was stored. The file needs correcting, or other roles.";
    const mending = { drop: "Rows with a missing value will be dropped.", fill: "Missing values will be filled in." };
    const listed = h("ul", doubts.map((doubt) => h("li", doubt)));
    show(summary);
    showColumns(roles, notice("bad", h("p", h("strong", advice)), listed, h("p", mending[proposed?.missing])));
  }

  function takenBy(chosen) {
    const data = named(chosen);
    return data && data.owner && !mayChange(data) && data.owner;
  }

  function warn() {
    const chosen = name.value.trim();
    if (takenBy(chosen)) return show(warning, `The data set of that name belongs to ${takenBy(chosen)}.`);
    show(warning, named(chosen) && "This replaces the data set of that name. Earlier jobs keep their data.");
  }

  function fileChosen() {
    if (typed && !stored) {
      [options.document, typed] = [typed, null];
      showColumns(null);
    }
    if (file.files[0] && name.value === suggested) name.value = suggested = nameOf(file.files[0]);
    clearComplaints(form);
    show(summary);
    warn();
  }

  function faults(chosen) {
    // A URL would lose a slash, or a name of dots alone, before the service could refuse it.
    const unfit = /^\.|\//.test(chosen) && "must not hold a slash or begin with a dot";
    const taken = takenBy(chosen) && "is taken: choose another";
    const found = { file: !file.files[0] && "choose a file", name: chosen ? unfit || taken : "is required" };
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
      const entry = await upload(path`/datasets/${chosen}`, options.document, file.files[0], showProgress);
      last = { file: file.files[0], sha256: entry.sha256 };
      toast(`${chosen} was uploaded.`);
      if (!view.signal.aborted) done(chosen);
    } catch (error) {
      if (view.signal.aborted) return toast(`${chosen}: ${error.message}`, "bad");
      if (error.table) return showRefusal(error.table);
      const field = { 409: "name", 413: "file", 422: "file" }[error.status];
      complain(form, summary, field && !error.errors.length ? { errors: [{ field, message: error.message }] } : error);
    } finally {
      sending = false;
    }
  }

  function ondrop(event) {
    event.preventDefault();
    file.files = event.dataTransfer.files;
    fileChosen();
  }

  const isHeld = stored && stored.sha256 === last?.sha256;
  if (isHeld) {
    const held = new DataTransfer();
    held.items.add(last.file);
    file.files = held.files;
  }
  const formats = "CSV, LIBSVM, ARFF, Parquet, Excel, NumPy or MATLAB, packed or not. Or drop it here.";
  const which = stored && !isHeld ? "To change the roles, choose the file again: only its numbers are kept." : formats;
  const detected = h("p.help", "Whatever is left empty is detected.");
  const title = stored ? "Columns" : "Upload a data set";
  const source = h(
    "div.fields.pair.writes",
    labelled("file", ["file"], file, which),
    labelled("name", ["name"], name, warning),
  );
  const form = h(
    stored ? "form.card.part" : "form.card.part.writes",
    { "aria-label": title, onsubmit, ondrop, ondragover: (event) => event.preventDefault() },
    h("h2", title),
    stored ? [columns, source] : [source, columns],
    h("div.writes", fold("How to read it", false, detected, settings)),
    h("div.controls.writes", h("button.button.primary", stored ? "Read it again" : "Upload"), summary),
  );
  showColumns(stored?.reading.columns);
  warn();
  return form;
}

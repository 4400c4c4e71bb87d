import { connection } from "./core/api.js";
import { optimizers, defaultsLoaded } from "./core/catalog.js";
import { identify } from "./core/me.js";
import { startRouter } from "./core/router.js";
import { buildShell } from "./parts/shell.js";
import { clusterView } from "./views/cluster.js";
import { codeListView, codeView } from "./views/code.js";
import { compareView } from "./views/compare.js";
import { datasetsView, datasetView } from "./views/datasets.js";
import { jobView } from "./views/job.js";
import { jobsView, sweepsView } from "./views/lists.js";
import { newJobView } from "./views/new-job.js";
import { extendSweepView, newSweepView } from "./views/new-sweep.js";
import { overview } from "./views/overview.js";
import { sweepView } from "./views/sweep.js";

const ROUTES = [
  [/^\/?$/, overview],
  [/^\/jobs\/?$/, jobsView],
  [/^\/jobs\/([\w-]+)$/, jobView],
  [/^\/compare$/, compareView],
  [/^\/sweeps\/?$/, sweepsView],
  [/^\/sweeps\/([\w-]+)$/, sweepView],
  [/^\/sweeps\/([\w-]+)\/extend$/, extendSweepView],
  [/^\/code\/?$/, codeListView],
  [/^\/code\/(\w+)$/, codeView],
  [/^\/datasets\/?$/, datasetsView],
  [/^\/datasets\/([^/]+)$/, datasetView],
  [/^\/cluster$/, clusterView],
  [/^\/new\/job$/, newJobView],
  [/^\/new\/sweep$/, newSweepView],
];

const { main, markSection, showPerson, showRefusal } = buildShell();
identify().then(() => {
  showPerson();
  defaultsLoaded();
  connection.addEventListener("change", () => connection.trouble === null && optimizers());
  startRouter(main, ROUTES, markSection);
}, showRefusal);

// A sweep's convergence curves and its performance profile, with their controls.

import { h, show } from "../core/dom.js";
import { menu, segments } from "../parts/controls.js";
import { bandsPicture } from "../plots/bands.js";
import { figure } from "../plots/figure.js";
import { profilePicture } from "../plots/profile.js";
import { AXES, axesFor, axisControls, quantityTitle, usualAxis } from "../plots/scales.js";
import { COSTS, isOwnMetric } from "../plots/settings.js";

const FEW_PROBLEMS = 4;
const SPREADS = [
  ["0.5", "Quartiles"],
  ["1", "Extremes"],
];
const CASES = [
  ["seed", "Each seed"],
  ["problem", "Each problem"],
];

/** With null the route chooses: the target's metric, or the gap, or the objective on a problem that has no gap. */
const usualQuantity = ({ spec: { goal } }) => (!goal.report && isOwnMetric(goal.metric) ? goal.metric : null);

export function curvesPanel(view, { ask }, choose) {
  const bands = figure(view, "Convergence", { tall: true });
  const profile = figure(view, "Performance profile", { tall: true });

  async function readCurves(sweep, problem) {
    const band = view.choice("band", ["0.5", "1"]);
    const { y, overlay } = view.query;
    const { goal } = sweep.spec;
    const axis = view.choice("axis", [usualAxis(goal.report?.metric ?? goal.metric), ...Object.keys(AXES)]);
    const query = { problem, band, overlay, axis };
    let curves;
    try {
      curves = await ask("curves", { ...query, quantity: y ?? usualQuantity(sweep) }, sweep);
    } catch (error) {
      // A link may name a metric that this problem lacks, or a sweep that is gone.
      if (![404, 422].includes(error.status) || (y === "gap" && !overlay)) throw error;
      view.choose(
        error.status === 404 && overlay ? { overlay: null } : { y: "gap", overlay: y === "gap" ? null : overlay },
      );
      return readCurves(sweep, problem);
    }
    const lacksEpochs = curves.axis === "epochs" && curves.items.some((item) => item.seeds && !item.x.length);
    if (!lacksEpochs || curves.items.some((item) => item.x.length)) return curves;
    view.choose({ axis: null });
    return readCurves(sweep, problem);
  }

  /** What `update` draws. */
  async function read(sweep, problem, target_gap) {
    const per = view.choice("per", sweep.problems.length > FEW_PROBLEMS ? ["problem", "seed"] : ["seed", "problem"]);
    const cost = view.choice("cost", [null, ...Object.keys(COSTS)]);
    const [curves, lines, runs] = await Promise.all([
      readCurves(sweep, problem),
      ask("profile", { target_gap, per, cost }, sweep),
      ask("runs", { problem, limit: 20 }, sweep),
    ]);
    return { curves, lines, hasEpochs: !runs.items.some((run) => run.grad_evals !== null && run.epochs === null) };
  }

  /** `recent` are the sweeps to offer as an overlay. */
  function update(sweep, { curves, lines, hasEpochs }, recent) {
    const quantities = curves.quantities.map((name) => [name, name === "gap" ? "Gap" : quantityTitle(name)]);
    show(
      bands.controls,
      menu("Quantity", quantities, curves.items[0]?.quantity, (y) => choose({ y })),
      axisControls(view, axesFor(hasEpochs), curves.axis, () => choose({})),
      menu("Band", SPREADS, view.choice("band", ["0.5", "1"]), (band) => choose({ band })),
      overlayMenu(sweep, recent, view.query.overlay, (overlay) => choose({ overlay })),
    );
    const apart = view.query.overlay && curves.items.every((band) => band.sweep === sweep.id);
    const notes = [
      sweep.spec.repeats > 1 && "A curve pools the runs of each repeat's best setting.",
      apart && "The other sweep lacks this problem, or has only the same runs on it.",
    ];
    bands.draw((ink) => {
      const picture = bandsPicture(curves, view.query.x === "log", ink);
      return { ...picture, notes: [...(picture.notes ?? []), ...notes] };
    });
    show(
      profile.controls,
      segments("Cost", Object.entries(COSTS), lines.cost, (cost) => choose({ cost })),
      menu("Cases", CASES, lines.per, (per) => choose({ per })),
    );
    profile.draw((ink) => profilePicture(lines, ink));
  }

  return { element: h("div.columns.uneven", bands.element, profile.element), read, update };
}

function overlayMenu(sweep, recent, current, choose) {
  const named = recent.filter(({ id }) => id !== sweep.id).map(({ id, name }) => [id, name ? `${name} (${id})` : id]);
  const unlisted = current && !named.some(([id]) => id === current) ? [[current, current]] : [];
  const options = [["", "Overlay a sweep…"], ...named, ...unlisted];
  return options.length > 1 && menu("Overlay", options, current, choose);
}

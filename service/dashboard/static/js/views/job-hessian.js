// The part of a job's view about its Hessian updates.

import { h, show } from "../core/dom.js";
import * as format from "../core/format.js";
import { figure } from "../plots/figure.js";
import { eigenvaluePicture, tracePicture } from "../plots/hessian.js";

/** `select` takes an update's number, from 1. Until one is selected, the newest is shown. */
export function hessianPanel(view) {
  const eigenvalues = figure(view, "Hessian eigenvalues", { onPoint: (point) => select(point.customdata) });
  const trace = figure(view, "Newton-CG trace");
  const element = h("div.columns", { hidden: true }, eigenvalues.element, trace.element);
  let state = null;

  function select(update) {
    view.choose({ update });
    render(state);
  }

  function render(next) {
    state = next;
    const { updates, moreUpdates, style } = state;
    element.hidden = !updates.length;
    if (element.hidden) return;
    const number = updates[view.query.update - 1] ? Number(view.query.update) : updates.length;
    const update = updates[number - 1];
    const cut = moreUpdates && `Only the first ${format.count(updates.length)} updates are shown.`;
    eigenvalues.draw((ink) => {
      const picture = eigenvaluePicture(next, ink);
      return { ...picture, notes: [...picture.notes, cut] };
    });
    trace.element.hidden = updates.every((one) => !one.trace.length);
    const slider = h("input", {
      type: "range",
      min: 1,
      max: updates.length,
      value: String(number),
      "aria-label": "Hessian update",
      oninput: (event) => select(event.target.value),
    });
    show(trace.controls, slider, h("span.muted", `Update ${format.count(number)} of ${format.count(updates.length)}`));
    trace.draw((ink) => ({ ...tracePicture({ update, style }, ink), notes: describe(update) }));
  }

  return { element, render, select };
}

function describe({ iteration, pairs, seconds, converged, error }) {
  return [
    `At iteration ${format.count(iteration)}, from ${format.plural(pairs, "pair")}, in ${format.seconds(seconds)}.`,
    !converged && "The search did not reach its tolerance.",
    error != null && `Its error against the true Hessian is ${format.number(error)}.`,
  ];
}

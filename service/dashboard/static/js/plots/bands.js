// A sweep's curves: each optimizer's median over seeds, in a band.

import { caveatsOf } from "../core/caveats.js";
import * as format from "../core/format.js";
import { pointLabel } from "./curves.js";
import { legendNames, plain } from "./figure.js";
import { curveScale } from "./metric-axis.js";
import { lineOf, quantityTitle, translucent, xAxis } from "./scales.js";

export function bandsPicture({ axis, quantiles, items }, logX, ink) {
  const bands = items.filter((band) => band.x.length);
  if (!bands.length) return { message: "The curves appear when the first runs have ended." };
  const { quantity, best_seen, target } = bands[0];
  const toBestSeen = quantity === "gap" && best_seen !== null;
  const curves = bands.map((band) => ({
    name: band.optimizer,
    x: band.x,
    middle: band.median,
    edges: [band.lower, band.upper],
  }));
  const scale = curveScale(quantity, curves, { target, whole: logX, cut: true }, ink);
  const legendName = legendNames(bands.map((band) => band.optimizer));
  const lines = bands.map((band) => ({
    name: legendName(band.optimizer, caveatsOf([band], axis === "seconds")),
    uid: `line${items.indexOf(band)}`,
    legendgroup: band.optimizer,
    mode: "lines",
    x: band.x,
    y: band.median.map(scale.place),
    customdata: band.median,
    line: lineOf(band, ink),
    hovertemplate: pointLabel(axis, scale),
  }));
  const named = (test) =>
    bands
      .filter(test)
      .map((band) => band.optimizer)
      .join(", ");
  const lost = named((band) => band.lost.at(-1) > 0);
  const span = quantiles[0] === 0 ? "the best and the worst seed" : "the quartiles";
  return {
    traces: [...bands.map((band) => area(band, scale, ink)), ...lines],
    layout: {
      annotations: scale.annotations,
      shapes: scale.shapes,
      uirevision: `${bands[0].problem} ${quantity} ${axis} ${logX}`,
      xaxis: xAxis(axis, logX),
      yaxis: { title: toBestSeen ? "Objective − best seen" : plain(quantityTitle(quantity)), ...scale.axis },
    },
    notes: [
      `On ${bands[0].problem}: the median of each optimizer's best setting, between ${span}.`,
      "A run holds its last value after its end.",
      bands.some((band) => band.thinned) &&
        `Thinned to at most ${format.count(Math.max(...bands.map((band) => band.x.length)))} points a curve.`,
      toBestSeen && `No optimum is known, so this is against the best seen, ${format.objective(best_seen)}.`,
      lost && `Lost runs count as infinite, so a band or a line may end early: ${lost}.`,
      ...scale.notes,
    ],
  };
}

function area(band, scale, ink) {
  const kept = band.x
    .map((_, place) => place)
    .filter((place) => band.lower[place] != null && band.upper[place] != null);
  const back = kept.toReversed();
  return {
    legendgroup: band.optimizer,
    showlegend: false,
    hoverinfo: "skip",
    mode: "lines",
    x: [...kept, ...back].map((place) => band.x[place]),
    y: [...kept.map((place) => band.upper[place]), ...back.map((place) => band.lower[place])].map(scale.place),
    line: { width: 0 },
    fill: "toself",
    fillcolor: translucent(ink.of(band), 0.16),
  };
}

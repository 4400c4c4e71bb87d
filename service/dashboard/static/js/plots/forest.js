// A forest plot: effects with their intervals, a row for each. Effects of different kinds get an axis each.

import * as format from "../core/format.js";
import { legendNames, plain } from "./figure.js";
import { extent } from "./scales.js";
import { measureName } from "./settings.js";

const MOST_ROWS = 25;
const ROW_PIXELS = 34;
const LINE_PIXELS = 17;
const AXIS_PIXELS = 56;
const TOP_PIXELS = 26;
const NAME_WIDTH = 22;
const SIDES_WIDTH = 16;
const BOUND_SYMBOLS = { "at least": "triangle-right", "at most": "triangle-left" };

/** Three digits, or as many as show that a ratio is not 1. */
function effectText(value) {
  const distance = Math.abs(value - 1);
  return format.number(value, 1e-9 < distance && distance < 0.01 ? 1 - Math.floor(Math.log10(distance)) : 3);
}

/** Of a row that has an effect. With a `bound`, too many of one side's runs are censored. */
export const estimateText = ({ effect, bound }) => (bound ? `${bound} ${effectText(effect)}` : effectText(effect));

/** A null bound is open. */
export function intervalText({ low, high }) {
  if (low === null) return high === null ? "unbounded" : `at most ${effectText(high)}`;
  return high === null ? `at least ${effectText(low)}` : `${effectText(low)} to ${effectText(high)}`;
}

export function effectName({ measure, scale }) {
  return `${scale === "ratio" ? "a / b" : "a − b"}, in ${measureName(measure)}`;
}

/** `rows` are effects with a `name`. */
export function forestPicture({ a, b, maximize }, allRows, ink) {
  const rows = allRows.slice(0, MOST_ROWS);
  const groups = [...Map.groupBy(rows, effectName).values()];
  const fitted = legendNames(
    rows.map((row) => row.name),
    NAME_WIDTH,
  );
  // The word above a bound takes a line, and as much stays free below.
  const lines = (row) => Math.max(fitted(row.name).split("<br>").length, row.bound ? 3 : 1);
  const rowPixels = Math.max(ROW_PIXELS, ...rows.map((row) => LINE_PIXELS * lines(row)));
  const inner = rows.length * rowPixels + (groups.length - 1) * (AXIS_PIXELS + TOP_PIXELS);
  // Longer labels would run into each other on a narrow page.
  const fittedSide = (label) => (a.length + b.length <= SIDES_WIDTH ? plain(label) : label === a ? "a" : "b");
  const margin = { l: 8, r: 16, t: TOP_PIXELS, b: AXIS_PIXELS };
  const layout = { showlegend: false, dragmode: false, annotations: [], margin };
  let above = 0;
  const traces = groups.flatMap((own, place) => {
    const suffix = place ? place + 1 : "";
    const [xaxis, yaxis] = [`x${suffix}`, `y${suffix}`];
    const across = horizontal(own);
    const domain = [Math.max(0, 1 - (above + own.length * rowPixels) / inner), 1 - above / inner];
    above += own.length * rowPixels + AXIS_PIXELS + TOP_PIXELS;
    layout[`xaxis${suffix}`] = { ...across.axis, title: plain(effectName(own[0])), anchor: yaxis, fixedrange: true };
    layout[`yaxis${suffix}`] = {
      domain,
      anchor: xaxis,
      range: [own.length - 0.5, -0.5],
      tickvals: own.map((_, row) => row),
      ticktext: own.map((row) => (row.overall ? `<b>${fitted(row.name)}</b>` : fitted(row.name))),
      ticks: "",
      showgrid: false,
      fixedrange: true,
    };
    const [left, right] = maximize ? [b, a] : [a, b];
    const side = { xref: `${xaxis} domain`, yref: `${yaxis} domain`, y: 1, yanchor: "bottom", showarrow: false };
    layout.annotations.push(
      { ...side, x: 0, xanchor: "left", text: `← ${fittedSide(left)} is better` },
      { ...side, x: 1, xanchor: "right", text: `${fittedSide(right)} is better →` },
    );
    const equal = { mode: "lines", x: [across.equal, across.equal], y: [-0.5, own.length - 0.5], hoverinfo: "skip" };
    return [
      { ...equal, line: { color: ink.muted, width: 1, dash: "3px,3px" } },
      ...own.flatMap((row, y) => marks(row, y, across, ink)),
    ].map((trace) => ({ ...trace, xaxis, yaxis }));
  });
  return {
    traces,
    layout,
    height: inner + TOP_PIXELS + AXIS_PIXELS,
    notes: [
      rows.some((row) => row.low === null || row.high === null) && "An arrow marks an interval's open end.",
      rows.some((row) => row.bound && row.effect !== null) &&
        "An effect marked “at least” or “at most” is only a bound, because too many runs of one side are censored.",
      rows.some((row) => row.verdict === "undecided" && row.effect !== null) && "A hollow marker is undecided.",
      allRows.length > rows.length && `The plot has the first ${MOST_ROWS} rows of the table.`,
    ],
  };
}

/** Open bounds are drawn at `ends`, which lie beyond every finite value. */
function horizontal(rows) {
  const isRatio = rows[0].scale === "ratio";
  const [to, from] = isRatio ? [Math.log10, (power) => 10 ** power] : [Number, Number];
  const finite = rows.flatMap((row) => [row.effect, row.low, row.high]).filter((value) => value !== null);
  const [low, high] = extent([0, ...finite.map(to).filter(Number.isFinite)]);
  const margin = 0.15 * (high - low) || 0.3;
  const range = [low - 1.3 * margin, high + 1.3 * margin];
  const axis = isRatio ? { type: "log", range } : { type: "linear", range, nticks: 5, exponentformat: "e" };
  return { axis, equal: from(0), ends: [from(low - margin), from(high + margin)] };
}

function marks(row, y, { ends }, ink) {
  const color = row.verdict === "undecided" ? ink.muted : ink.text;
  const estimate = row.effect === null ? "no finite estimate" : estimateText(row);
  const text = `<b>${plain(row.name)}</b><br>${estimate} (${intervalText(row)})`;
  const shared = { name: plain(row.name), hovertemplate: "%{text}<extra></extra>" };
  const interval = {
    ...shared,
    mode: "lines+markers",
    x: [row.low ?? ends[0], row.high ?? ends[1]],
    y: [y, y],
    text: [text, text],
    line: { color, width: 1.5, dash: row.low === null && row.high === null ? "dot" : "solid" },
    marker: {
      symbol: [row.low === null ? "triangle-left" : "line-ns", row.high === null ? "triangle-right" : "line-ns"],
      size: 8,
      color,
      opacity: 1,
      line: { color, width: 1.5 },
    },
  };
  const point = {
    ...shared,
    mode: row.bound ? "markers+text" : "markers",
    texttemplate: row.bound,
    textposition: "top center",
    textfont: { color: ink.muted, size: 11 },
    cliponaxis: false,
    x: [row.effect],
    y: [y],
    text: [text],
    marker: {
      symbol: BOUND_SYMBOLS[row.bound] ?? (row.overall ? "diamond" : "circle"),
      size: row.overall || row.bound ? 12 : 9,
      color: row.verdict === "undecided" ? ink.surface : color,
      line: { color, width: 1.5 },
    },
  };
  return row.effect === null ? [interval] : [interval, point];
}

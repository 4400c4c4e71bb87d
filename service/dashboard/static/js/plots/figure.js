// A card that holds one Plotly plot, follows the theme and the window, and saves itself as SVG or PNG.

import { h, show } from "../core/dom.js";
import { save } from "../core/files.js";
import { isDark, theme } from "../core/theme.js";
import { action } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { extent } from "./scales.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

// The script is large, so it loads beside the page's own and only plots wait for it.
const plotly = new Promise((resolve, reject) => {
  if (window.Plotly) resolve(window.Plotly);
  const script = document.getElementById("plotly");
  script.addEventListener("load", () => resolve(window.Plotly));
  script.addEventListener("error", () => reject(new Error("Plotly's script could not be loaded. Reload the page.")));
});

/** Plotly reads tags and entities in names, titles and labels. Users' text must pass through this first. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/**
 * The function that makes any of these `names` fit a legend. The middle goes, since names often differ only at an end.
 * Names that would then be equal stay whole, on several lines.
 */
export function legendNames(names, width = 44) {
  function shortened(text) {
    const letters = [...text];
    const head = Math.ceil(0.54 * width);
    if (letters.length <= width) return text;
    return [...letters.slice(0, head), "…", ...letters.slice(head + 1 - width)].join("");
  }
  const alike = Map.groupBy(new Set(names), shortened);
  const lines = new RegExp(`.{1,${width}}(?: |$)|.{1,${width}}`, "gsu");
  return (text, caveats = []) => {
    const name = alike.get(shortened(text)).length > 1 ? text.match(lines) : [shortened(text)];
    return name.map(plain).join("<br>") + (caveats.length ? ` (${caveats.map(({ brief }) => brief).join("; ")})` : "");
  };
}

function palette(element) {
  function resolve(name) {
    const probe = element.appendChild(h("i", { style: { color: `var(--${name})` } }));
    const colour = getComputedStyle(probe).color;
    probe.remove();
    return [name, colour];
  }
  const colours = Object.fromEntries(["surface", "text", "muted", "line", "grid", "accent"].map(resolve));
  return { ...colours, of: (style) => (isDark() ? style.dark_color : style.color) };
}

/**
 * Over a few decades Plotly would also label 2 and 5, which crowds the axis unless its labels are plain numbers.
 * `range` is in decades.
 */
function logTicks(name, range, traces, isPlain) {
  const letter = name[0];
  const own = traces.filter((trace) => (trace[`${letter}axis`] ?? letter) === name.replace("axis", ""));
  const [low, high] =
    range ?? extent(own.flatMap((trace) => trace[letter]).filter((value) => value > 0)).map(Math.log10);
  if (isPlain && high - low < 3) return high - low < 1 ? { nticks: 8 } : { tickmode: "linear", dtick: "D2" };
  return high - low < 1.5 ? { nticks: 4 } : { tickmode: "linear", tick0: 0, dtick: Math.ceil((high - low) / 7) };
}

/** `shown` is the layout on the screen, which knows how the reader has zoomed. */
function themed({ layout, traces }, ink, shown) {
  const zoom = (name) =>
    shown?.uirevision === layout.uirevision && shown?.[name]?.autorange === false ? shown[name] : null;
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: ink.muted };
  const axis = (name, { title, ...own } = layout[name]) => ({
    ...(own.type === "log" && !own.tickvals
      ? logTicks(name, (zoom(name) ?? own).range, traces, Boolean(own.tickformat))
      : { nticks: 8 }),
    tickfont: { size: 11 },
    automargin: true,
    gridcolor: ink.grid,
    linecolor: ink.line,
    zeroline: false,
    ticks: "outside",
    ticklen: 4,
    tickcolor: ink.line,
    exponentformat: own.type === "log" ? "power" : "B",
    minorloglabels: "complete",
    title: { text: title, standoff: 10, font },
    ...own,
  });
  const axes = Object.keys(layout).filter((name) => /^[xy]axis\d*$/.test(name));
  return {
    font,
    paper_bgcolor: ink.surface,
    plot_bgcolor: ink.surface,
    margin: { l: 56, r: 16, t: 12, b: 44 },
    hovermode: "closest",
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    hoverlabel: { bgcolor: ink.surface, bordercolor: ink.line, font: { ...font, color: ink.text }, align: "left" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { color: ink.text }, traceorder: "normal" },
    ...layout,
    ...Object.fromEntries(axes.map((name) => [name, axis(name)])),
  };
}

function zoomed({ autorange, range, type }) {
  return autorange ? null : range.map((end) => (type === "log" ? 10 ** end : end));
}

/**
 * `onPoint` gets a clicked point, and `onZoom` the horizontal range, or null for all of it.
 * `draw(build)` takes a function of the theme's colours that returns {traces, layout, notes}, or {message} when
 * there is nothing to draw; either may ask for a `height`. Zoom and hidden lines are kept while `layout.uirevision`
 * stays the same. The elements `lead` and `beside` stand above the plot and next to it.
 */
export function figure(view, title, { tall = false, onPoint, onZoom, lead, beside } = {}) {
  const name = h("h2", title);
  const controls = h("div.controls");
  const canvas = h("div.plot", { role: "img", "aria-label": `Plot: ${title}` });
  const message = h("div.plot-message", "Loading…");
  const notes = h("p.notes");
  const saveAs = (format) =>
    action(".quiet", [icon("save"), format.toUpperCase()], () => saveImage(format), {
      "aria-label": `Save the plot as ${format.toUpperCase()}`,
    });
  const saving = h("div.actions.saving", { hidden: true }, saveAs("svg"), saveAs("png"));
  const frame = h(`div.plot-frame${tall ? ".tall" : ""}`, canvas, message);
  const body = [controls, lead, beside ? h("div.beside", frame, beside) : frame, notes];
  const element = h("section.card.figure", { "aria-label": title }, h("header", name, saving), body);
  let build = null;
  let stale = false;
  let painting = null;
  let listening = false;

  async function paint() {
    const Plotly = await plotly;
    // Live rows can arrive faster than they are drawn: only the newest picture is worth the time.
    while (stale && !view.signal.aborted && element.isConnected && !element.hidden) {
      stale = false;
      const ink = palette(element);
      const picture = build(ink);
      show(message, picture.message);
      show(notes, (picture.notes ?? []).filter(Boolean).join(" "));
      canvas.classList.toggle("absent", (saving.hidden = Boolean(picture.message)));
      if (picture.height) frame.style.height = `${picture.height}px`;
      if (picture.message) continue;
      const size = { width: frame.clientWidth, height: frame.clientHeight };
      await Plotly.react(canvas, picture.traces, { ...themed(picture, ink, canvas.layout), ...size }, CONFIG);
      if (!listening) listen();
      await new Promise(requestAnimationFrame);
    }
  }

  function listen() {
    listening = true;
    canvas.on("plotly_click", ({ points }) => onPoint?.(points[0]));
    canvas.on("plotly_relayout", () => {
      onZoom?.(zoomed(canvas.layout.xaxis));
      draw();
    });
  }

  function draw(next = build) {
    build = next;
    if (!build) return;
    stale = true;
    painting ??= paint()
      .catch(view.fail)
      .finally(() => (painting = null));
  }

  async function saveImage(format) {
    const size = { width: Math.max(frame.clientWidth, 720), height: Math.max(frame.clientHeight, 400) };
    const image = await (await plotly).toImage(canvas, { format, ...size, scale: format === "png" ? 3 : 1 });
    save(image, `${view.id ?? "comparison"}-${name.textContent.toLowerCase()}.${format}`);
  }

  const fits = () => canvas.layout?.width === frame.clientWidth && canvas.layout.height === frame.clientHeight;
  const resized = new ResizeObserver(() => fits() || draw());
  resized.observe(frame);
  theme.addEventListener("change", () => draw(), { signal: view.signal });
  view.signal.addEventListener("abort", () => {
    resized.disconnect();
    Promise.resolve(painting).then(() => window.Plotly?.purge(canvas));
  });

  function retitle(text) {
    show(name, text);
    element.ariaLabel = text;
    canvas.ariaLabel = `Plot: ${text}`;
  }
  return { element, controls, draw, retitle };
}

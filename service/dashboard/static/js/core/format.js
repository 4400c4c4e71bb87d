// Numbers, times and specs as text.

export const NONE = "–";

const grouped = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

const exponential = (text) => text.replace("e+", "e");

export function number(value, digits = 3) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  if (size !== 0 && (size < 1e-3 || size >= 1e6)) return exponential(rounded.toExponential());
  return size >= 10 ** digits ? grouped.format(value) : String(rounded);
}

/** Always with an exponent, so that a column of gaps can be compared at a glance. */
export const gap = (value) => (value == null ? NONE : value === 0 ? "0" : exponential(value.toExponential(2)));

/** With its trailing zeros, so that a column lines up. */
export const objective = (value, digits = 8) => (value == null ? NONE : exponential(value.toPrecision(digits)));

export const count = (value) => (value == null ? NONE : grouped.format(value));

export const compact = (value) => (value == null ? NONE : short.format(value));

/** Rounded down, so that only the whole is 100%. */
export const percent = (share) => (share > 0 && share < 0.01 ? "<1%" : `${Math.floor(100 * share + 1e-9)}%`);

export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** The first few names, and how many more there are. */
export function some(names, most = 6) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${count(names.length - most)} more` : "");
}

export function seconds(value) {
  if (value == null) return NONE;
  if (value < 0.9995) return `${number(1000 * value)} ms`;
  if (value < 120) return `${number(value)} s`;
  return value < 7200 ? `${number(value / 60)} min` : `${number(value / 3600)} h`;
}

/** A value of what a goal can name. */
export function measure(name, value) {
  const usual = new Map(Object.entries({ gap, grad_evals: compact, iterations: count, seconds }));
  return usual.get(name)?.(value) ?? objective(value, name === "objective" ? 6 : 4);
}

export function bytes(value) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(value) / 10)));
  return `${number(value / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** A run's peak memory, which is not measured more finely than this. */
export const memory = (value) => (value == null ? NONE : value < 2 ** 20 ? "<1 MiB" : bytes(value));

export const moment = (time) =>
  time ? new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" }) : NONE;

export function ago(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return new Date(time).toLocaleDateString(undefined, { dateStyle: "medium" });
}

/** A setting's value. Rounding is for the draws of a search; an integer is never rounded. */
export function setting(value, digits = 4) {
  if (typeof value === "number") return Number.isInteger(value) ? String(value) : number(value, digits);
  return typeof value === "string" ? value : JSON.stringify(value);
}

export const settings = (byName) =>
  Object.entries(byName)
    .map(([name, value]) => `${name}=${setting(value)}`)
    .join(", ");

export const problemName = ({ kind, dataset }) => (dataset ? `${kind} on ${dataset}` : kind);

/** A sweep's jobs all bear the sweep's name. */
export function jobName({ name, sweep_id, trial, spec }) {
  if (sweep_id) return `${name || "Sweep"} · trial ${trial}, seed ${spec.seed}`;
  return name || `${spec.optimizer.name}${spec.problem.dataset ? "," : " on"} ${problemName(spec.problem)}`;
}

export const version = (hash) => hash.slice(0, 7);

export const sweepName = (sweep) => sweep.name || `Sweep ${sweep.id}`;

export function budget(limits) {
  const words = {
    epochs: (value) => `${number(value, 6)} epoch${value === 1 ? "" : "s"}`,
    grad_evals: (value) => plural(value, "gradient"),
    iterations: (value) => plural(value, "iteration"),
    seconds,
    target_gap: (value) => `a gap of ${number(value)}`,
  };
  const given = Object.keys(words).filter((name) => limits[name] != null);
  return given.map((name) => words[name](limits[name])).join(" or ");
}

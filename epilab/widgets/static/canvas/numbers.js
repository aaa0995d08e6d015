// Numbers in words, as plots/style.py writes them.

/** In milliseconds. */
export const DAY = 86400000;

/** @param {number} day Counted from 1970. @param {Intl.DateTimeFormatOptions} parts */
export function dateLabel(day, parts) {
  return new Date(Math.round(day) * DAY).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** @param {number} exponent */
export function powerOfTen(exponent) {
  return `10${[...String(exponent)].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("")}`;
}

/** A number for reading: 1,893 or −0.0576 or 2.5×10⁻⁹. @param {number} value @returns {string} */
export function written(value, digits = 3) {
  if (value < 0) return `−${written(-value, digits)}`;
  if (value === 0) return "0";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "no value";
  if (value < 1e-4 || value >= 10 ** Math.max(7, digits)) {
    const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
    return (Number(mantissa) === 1 ? "" : `${Number(mantissa)}×`) + powerOfTen(Number(exponent));
  }
  const rounded = value >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits));
  return String(rounded).replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

/** The significant digits that tell a value from one a `step` away.
 * @param {number} value @param {number} step */
export function digitsFor(value, step) {
  const decade = (/** @type {number} */ size) => Math.floor(Math.log10(Math.abs(size)) + 1e-9);
  return clamp(decade(value) - decade(step) + 1 || 1, 1, 15);
}

/** A short label for a tick: 0.25, 1500, 200k, 3.5M. `largest` sets the suffix for a whole axis.
 * @param {number} value @param {number} step @param {number} largest */
export function tickLabel(value, step, largest) {
  const digits = digitsFor(value, step);
  if (value === 0 || largest >= 1e12 || digits > 4) return written(value, digits);
  if (largest >= 1e9) return `${written(value / 1e9, digits)}bn`;
  if (largest >= 1e6) return `${written(value / 1e6, digits)}M`;
  if (largest >= 1e4) return `${written(value / 1e3, digits)}k`;
  return written(value, digits).replace(",", "");
}

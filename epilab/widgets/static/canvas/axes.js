// An axis's limits, its place on the screen, and its ticks.

import { clamp, DAY, dateLabel, digitsFor, powerOfTen, tickLabel, written } from "./numbers.js";

/** @import {Axis, Ruler, Span} from "./types.js" */

const MARGIN = 0.04;
/** Room to grow into, at an end that the data have just passed. */
const SLACK = 0.15;
/** Old limits are kept while the data need at least this share of them. */
const GOOD_FIT = 0.55;
/** How far off the screen an infinite value is drawn, in pixels. */
const FAR = 1e6;

/**
 * The limits for an axis: those `held` from the last picture, if they still suit it.
 * @param {Axis} axis @param {Span | null} held @returns {Span}
 */
export function limits(axis, held) {
  let [low, high] = axis.log
    ? [Math.log10(axis.low), Math.log10(axis.high)]
    : [axis.low, axis.high];
  if (!Number.isFinite(high)) high = Number.isFinite(low) ? low + 1 : 1;
  if (!Number.isFinite(low)) low = high - (axis.log ? 6 : 1);
  if (Math.abs(high - low) <= 1e-13 * Math.abs(high)) {
    const half = axis.log ? 0.5 : 0.05 * Math.abs(high) || 0.5;
    [low, high] = [low - half, high + half];
  }
  const margin = axis.exact ? 0 : MARGIN * (high - low);
  const top = high + ((high - low) * axis.headroom) / (1 - axis.headroom);
  const size = top - low + 2 * margin;
  if (axis.exact || !held || size < GOOD_FIT * (held[1] - held[0])) {
    return [low - margin, top + margin];
  }
  const [under, over] = [low < held[0], top > held[1]];
  if (!under && !over) return held;
  return [low - (under && low ? SLACK * size : margin), top + (over ? SLACK * size : margin)];
}

/**
 * An axis whose `span` runs between two pixels.
 * @param {Axis} axis @param {Span} span @param {number} from @param {number} to @returns {Ruler}
 */
export function ruler(axis, span, from, to) {
  const [low, size, log] = [span[0], span[1] - span[0], axis.log];
  const level = (/** @type {number} */ pixel) => low + ((pixel - from) / (to - from)) * size;
  return {
    axis,
    span,
    level,
    value: (pixel) => (log ? 10 ** level(pixel) : level(pixel)),
    pixel: (value) => {
      const share = ((log ? Math.log10(Math.max(value, 0)) : value) - low) / size;
      return clamp(from + share * (to - from), -FAR, FAR);
    },
  };
}

/** A value in words, with more digits where the axis is narrow.
 * @param {Ruler} along @param {number} value */
export function reading({ axis, span }, value) {
  if (axis.ticks === "dates")
    return dateLabel(value, { day: "numeric", month: "short", year: "numeric" });
  const size = axis.log ? 10 ** span[1] - 10 ** span[0] : span[1] - span[0];
  return written(value, Math.max(3, digitsFor(value, size / 50)));
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least `size`. @param {number} size */
export function roundStep(size) {
  const power = Number(`1e${Math.floor(Math.log10(size))}`);
  return power * ([1, 2, 5].find((factor) => factor * power >= size * (1 - 1e-9)) ?? 10);
}

/** @param {number} low @param {number} high @param {number} step */
function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = clamp(Math.floor(high / step + 1e-9) - first + 1 || 0, 0, 100);
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

/** Days, or the first days of months or years, with their labels.
 * @param {number} low @param {number} high @param {number} room @returns {[number, string][]} */
function dateTicks(low, high, room) {
  const least = (high - low) / room;
  const days = [1, 2, 7, 14].find((step) => step >= least);
  if (days)
    return multiples(low, high, days).map((day) => [
      day,
      dateLabel(day, { day: "numeric", month: "short" }),
    ]);
  const step =
    [1, 2, 3, 6].find((months) => 30.4 * months >= least) ??
    12 * Math.max(1, roundStep(least / 365));
  return multiples(low / 30.437 - 1 + 1970 * 12, high / 30.437 + 1 + 1970 * 12, step)
    .map((month) => [month, Date.UTC(1970, month - 1970 * 12) / DAY])
    .filter(([, day]) => day >= low && day <= high)
    .map(([month, day]) => [
      day,
      dateLabel(day, month % 12 ? { month: "short" } : { year: "numeric" }),
    ]);
}

/**
 * Round values with their labels, at most `room` steps of them.
 * @param {Axis} axis @param {Span} span @param {number} room @returns {[number, string][]}
 */
export function ticks(axis, span, room) {
  if (axis.kind === "hidden") return [];
  let [low, high] = [Math.min(...span), Math.max(...span)];
  if (axis.ticks === "dates") return dateTicks(low, high, room);
  if (axis.log && high - low >= 1) {
    const decades = high - low;
    const factors = decades < 2.5 && room >= 2.5 * decades ? [1, 2, 5] : decades < 2 ? [1, 3] : [1];
    const step = factors.length > 1 ? 1 : Math.max(1, roundStep(decades / room));
    const plain = low > -4 && high < 12;
    return multiples(low - 1, high, step)
      .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
      .filter((value) => Math.log10(value) >= low - 1e-9 && Math.log10(value) <= high + 1e-9)
      .map((value) => {
        if (plain || factors.length > 1 || value === 1) {
          return [value, tickLabel(value, value, value)];
        }
        return [value, powerOfTen(Math.round(Math.log10(value)))];
      });
  }
  if (axis.log) [low, high] = [10 ** low, 10 ** high];
  let step = roundStep((high - low) / room);
  if (multiples(low, high, step).length < 2) step = roundStep(step / 2.6);
  if (axis.ticks === "whole") step = Math.max(1, step);
  const values = multiples(low, high, step);
  const largest = Math.max(...values.map(Math.abs));
  return values.map((value) => [value, tickLabel(value, step, largest)]);
}

// Numbers and dates in words, and elements whose text stays text.
import { content, dates, variable } from "./content.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A mean, in the variable's own unit.
export const natural = (mean) => Math.max(variable.log ? Math.exp(mean) : mean, variable.least ?? -Infinity);

const figures = (value, count) => Math.abs(value).toLocaleString("en", { maximumSignificantDigits: count });
const minus = (value) => (value < 0 ? "−" : "");
const unit = variable.unit && `\u00a0${variable.unit}`;
const bare = (value, count = variable.figures) => minus(value) + variable.prefix + figures(value, count);
export const amount = (value, count) => bare(value, count) + unit;
export const amountRange = ([low, high]) => `${bare(low)} to ${amount(high)}`;

// Without the unit, which a key gives once. variable.py does the same.
export function shortAmount(value) {
  const size = variable.figures <= 3 ? Math.abs(value) : 0;
  const [scale, letter] = size >= 999_500 ? [1e6, "m"] : size >= 1000 ? [1e3, "k"] : [1, ""];
  return bare(value / scale, variable.figures + !variable.log) + letter;
}

export const percent = (share) => `${figures(100 * share, Math.abs(share) < 0.995 ? 2 : 3)}%`;
export const chance = (share) => (share === undefined ? "" : share < 0.005 ? "under 1%" : share > 0.995 ? "over 99%" : `${Math.round(100 * share)}%`);

// A difference of two means. `write` is for a variable whose changes are not percentages.
export function signed(change, write = amount) {
  const shown = variable.log ? Math.round(1000 * Math.expm1(change)) / 1000 : change;
  return (shown > 0 ? "+" : minus(shown)) + (variable.log ? percent(shown) : write(Math.abs(shown)));
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => text[0].toUpperCase() + text.slice(1);
export const noValue = variable.blank || `No ${variable.name}`;

// Round multiples of 1, 2 or 5 between two numbers, at most about `most` of them.
export function roundNumbers(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Labels for an axis of dates, each with its place in time and its position on the slider.
export function dateTicks(most) {
  const [first, last] = [dates[0].at, dates.at(-1).at];
  if (content.dated && last - first >= 3) {
    // A first map for January is dated at the month's end, and its year is wanted too.
    const years = roundNumbers(first - 0.09, last, Math.min(most, Math.floor(last - first)));
    return years.map((year) => ({ at: year, date: dates.findIndex(({ at }) => at >= year), label: `${year}` }));
  }
  const every = Math.ceil(dates.length / Math.max(2, Math.floor(most * 0.6)));
  const gap = ((every - 0.5) * (last - first)) / (dates.length - 1);
  const ticks = [];
  dates.forEach(({ at, tick }, date) => {
    if (!ticks.length || at - ticks.at(-1).at >= gap) ticks.push({ at, date, label: tick });
  });
  return ticks;
}

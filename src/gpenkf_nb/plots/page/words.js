// Numbers and dates in words, and elements whose text stays text.
import { content, dates } from "./content.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const figures = (value, count = 3) => value.toLocaleString("en-GB", { maximumSignificantDigits: count });
export const pounds = (value) => `£${figures(value)}`;
export const poundRange = (range) => range.map(pounds).join(" to ");

export function shortPounds(value) {
  if (value >= 999_500) return `£${figures(value / 1e6)}m`;
  return value >= 1000 ? `£${figures(value / 1000)}k` : pounds(value);
}

export const percent = (share) => `${figures(100 * Math.abs(share), Math.abs(share) < 0.995 ? 2 : 3)}%`;

export function signedPercent(share) {
  const rounded = Math.round(1000 * share) / 1000;
  return rounded ? `${rounded > 0 ? "+" : "−"}${percent(rounded)}` : "0%";
}

export const withArticle = (noun) => `${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}`;
export const shortDate = (date) => dates[date].label.replace(/\b([A-Z][a-z]{2})[a-z]+/g, "$1");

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

// The things that the map can show.
import { changeClasses, rampClasses } from "./classes.js";
import { content, dates, variable } from "./content.js";
import { historyOf, mapOf, mappedAt } from "./estimates.js";
import { ABOVE, LOG_VARIANCE, MEAN } from "./fields.js";
import { amount, chance, natural, noValue, percent, shortAmount, signed } from "./words.js";

const inUnit = variable.unit && ` (${variable.unit})`;
const unitOfChange = variable.log ? "" : inUnit;
// Half the width of the 95% range: for a logarithm, as the logarithm of a share of the value.
const halfWidth = (margin) => (variable.log ? Math.log(Math.sinh(margin)) : margin);
const plusOrMinus = (width, write) => `±${variable.log ? percent(Math.exp(width)) : write(width)}`;

export const layers = {
  value: {
    title: ({ kind, date }) => `${kind.heading}${inUnit}, ${dates[date].label}`,
    values: ({ kind, date }) => mapOf(kind, date, MEAN),
    mapped: ({ kind, date }) => mappedAt(kind, date),
    classes: (limits, round) => rampClasses(content.colours.value, limits, round),
    edgeLabel: (edge) => shortAmount(natural(edge)),
    reading: (history, { date }) => amount(natural(history.on(date).mean)),
  },
  change: {
    title: ({ kind, since, date }) => `Change in ${kind.subject}${unitOfChange}, ${dates[since].label} to ${dates[date].label}`,
    values({ kind, since, date }) {
      const before = mapOf(kind, since, MEAN);
      return mapOf(kind, date, MEAN).map((after, cell) => after - before[cell]);
    },
    mapped: ({ kind, since }) => mappedAt(kind, since),
    classes: changeClasses,
    edgeLabel: (edge) => signed(edge, shortAmount),
    reading: (history, { since, date }) => (history.on(since) ? signed(history.change(since, date).mean) : `${noValue} then`),
  },
  above: {
    title: ({ date }) => `Chance of one ${variable.observation} above ${amount(variable.limit, 10)}, ${dates[date].label}`,
    values: ({ kind, date }) => mapOf(kind, date, ABOVE),
    mapped: ({ kind, date }) => mappedAt(kind, date),
    classes: () => content.colours.chance,
    edgeLabel: percent,
    reading: (history, { date }) => chance(history.on(date).above) || history.place.name,
  },
  uncertainty: {
    title: ({ kind, date }) => `How far off ${kind.subject} could be${unitOfChange}, ${dates[date].label}`,
    values: ({ kind, date }) => mapOf(kind, date, LOG_VARIANCE).map((each) => halfWidth(content.z95 * Math.exp(each / 2))),
    mapped: ({ kind, date }) => mappedAt(kind, date),
    classes: (limits, round) => rampClasses(content.colours.uncertainty, limits, round),
    edgeLabel: (edge) => plusOrMinus(edge, shortAmount),
    reading: (history, { date }) => plusOrMinus(halfWidth(history.on(date).margin), (width) => amount(width, 2)),
  },
};

// What the layer on view says of a place.
export function readingAt(state, place) {
  const history = historyOf(state.kind, place);
  return history.on(state.date) ? layers[state.layer].reading(history, state) : noValue;
}

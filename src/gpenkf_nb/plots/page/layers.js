// The three things that the map can show, and their classes of colour. Values are logarithms.
import { content, dates } from "./content.js";
import { grownMap, growth, hindsightRemark, logGrowthMap } from "./growth.js";
import { estimate, logMarginMap, logPriceMap, pricedMap } from "./prices.js";
import { percent, pounds, shortPounds, signedPercent, withArticle } from "./words.js";

const { colours } = content;

// colours.py does the same for the printed maps.
function ratioClasses(ramp, [low, high], round) {
  const step = Math.max(high - low, colours.leastSpan) / ramp.length;
  const edges = ramp.slice(1).map((_, i) => {
    const edge = Math.exp((low + high) / 2 + step * (i + 1 - ramp.length / 2));
    const slack = 0.7 * Math.min(step, 1) * edge;
    const power = 10 ** Math.floor(Math.log10(slack));
    const unit = power * ([5, 2].find((each) => each * power <= slack) ?? 1);
    return Math.log(round ? Math.round(edge / unit) * unit : edge);
  });
  return { edges, fills: ramp };
}

function changeClasses([low, high]) {
  const [least, most] = [Math.expm1(low), Math.expm1(high)];
  const rough = Math.max((most - least) / 8, 0.01);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((each) => each * power >= rough);
  const first = Math.floor(least / step) + 1;
  const count = Math.max(Math.ceil(most / step) - first, 1);
  const multiples = Array.from({ length: count }, (_, i) => first + i);
  const falls = multiples.filter((each) => each <= 0).length + (multiples.at(-1) < 0 ? 1 : 0);
  const rises = count + 1 - falls;
  const shade = (ramp, i) => ramp[Math.round((i * (ramp.length - 1)) / Math.max(falls - 1, rises - 1, 3))];
  return {
    edges: multiples.map((each) => Math.log1p(each * step)),
    fills: Array.from({ length: count + 1 }, (_, i) =>
      i < falls ? shade(colours.fall, falls - 1 - i) : shade(colours.rise, i - falls),
    ),
  };
}

export const layers = {
  price: {
    title: ({ type, date }) => `Typical price of ${withArticle(type.noun)}, ${dates[date].label}`,
    values: ({ type, date }) => logPriceMap(type, date),
    priced: ({ type, date }) => pricedMap(type, date),
    classes: (limits, round) => ratioClasses(colours.price, limits, round),
    edgeLabel: (edge) => shortPounds(Math.exp(edge)),
    reading: (found) => found && pounds(found.price),
  },
  change: {
    title: ({ type, since, date }) =>
      `Change in the price of ${withArticle(type.noun)}, ${dates[since].label} to ${dates[date].label}${hindsightRemark}`,
    values: ({ type, since, date }) => logGrowthMap(type, since, date),
    priced: ({ type, since, date }) => grownMap(type, since, date),
    classes: changeClasses,
    edgeLabel: (edge) => signedPercent(Math.expm1(edge)),
    reading(found, { type, since, date }, place) {
      const share = growth(type, since, date, place);
      return share === null ? found && "No price then" : signedPercent(share);
    },
  },
  uncertainty: {
    title: ({ type, date }) =>
      `How far off the typical price of ${withArticle(type.noun)} could be, ${dates[date].label}`,
    values: ({ type, date }) => logMarginMap(type, date),
    priced: ({ type, date }) => pricedMap(type, date),
    classes: (limits, round) => ratioClasses(colours.uncertainty, limits, round),
    edgeLabel: (edge) => `±${percent(Math.exp(edge))}`,
    reading: (found) => found && `±${percent(found.margin)}`,
  },
};

// What the layer on view says of a place.
export function readingAt(state, place) {
  const found = estimate(state.type, state.date, place);
  return layers[state.layer].reading(found, state, place) ?? "No price";
}

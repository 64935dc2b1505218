// Change between two dates: in hindsight if the page has that, and otherwise between two maps.
import { content, Field, lastDate } from "./content.js";
import { estimate, grid, hasPrice, logPriceMap, pricedMap, wholeMapPrice, withField } from "./prices.js";

const hindsight = content.hindsight && (await Field.unpack(content.hindsight));
export const hindsightRemark = hindsight ? ", in hindsight" : "";
const typeGrowth = (type, date) => hindsight.byType[type.letter]?.[date] ?? 0;

// As a share, or null where there is none. Without a `place`, it is the whole map's.
export function growth(type, since, date, place) {
  const priceOn = (when) => {
    if (!hindsight) return place ? estimate(type, when, place)?.price : wholeMapPrice(type, when);
    if (place && !hasPrice(type, lastDate, place)) return null;
    return Math.exp(typeGrowth(type, when) + (place ? hindsight.at(when, place.x, place.y) : hindsight.levels[when]));
  };
  const [before, after] = [since, date].map(priceOn);
  return before && after ? after / before - 1 : null;
}

export function logGrowthMap(type, since, date) {
  const mapOn = (when) =>
    hindsight ? withField(new Float32Array(grid.size).fill(typeGrowth(type, when)), hindsight, when) : logPriceMap(type, when);
  const before = mapOn(since);
  return mapOn(date).map((after, cell) => after - before[cell]);
}

export const grownMap = (type, since, date) => (hindsight ? pricedMap(type, lastDate) : pricedMap(type, since, date));

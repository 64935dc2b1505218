// Prices for a type of home, at a place or over the whole map. Dates are positions on the slider.
import { content, Field, Grid, unpackIntegers } from "./content.js";

export const grid = new Grid(content.grid);
export const [pricedFrom, postcodeCounts, logPrice, logSd, logScatter, types] = await Promise.all([
  unpackIntegers(content.pricedFrom),
  unpackIntegers(content.postcodeCounts),
  Field.unpack(content.mean),
  Field.unpack(content.logSd),
  Field.unpack(content.logScatter),
  Promise.all(content.types.map(async (type) => ({ ...type, shift: await Field.unpack(type.shift) }))),
]);

export function hasPrice(type, date, { x, y }) {
  const cell = grid.cell(x, y);
  return cell >= 0 && pricedFrom[cell] <= date && Boolean(type.priced[date]);
}

// In pounds, or null where there is no price.
export function estimate(type, date, place) {
  if (!hasPrice(type, date, place)) return null;
  const { x, y } = place;
  const mean = logPrice.at(date, x, y) + type.shift.at(date, x, y);
  const [logSdOf, logScatterOf] = [logSd.on(date), logScatter.on(date)];
  const variance = grid.interpolate((cell) => Math.exp(2 * logSdOf(cell)), x, y) + type.variance[date];
  const scatter = type.scatterRatio[date] * logScatter.grid.interpolate((cell) => Math.exp(logScatterOf(cell)), x, y);
  const sd = Math.sqrt(variance);
  return {
    price: Math.exp(mean),
    typical: [-content.z95, content.z95].map((z) => Math.exp(mean + z * sd)),
    sale: content.saleQuantiles[date].map((q) => Math.exp(mean + q * Math.sqrt(variance + scatter))),
    margin: margin(variance),
    thin: sd > content.thinSd,
  };
}

// A field's level is its mean over postcodes.
export function wholeMapPrice(type, date) {
  return type.priced[date] ? Math.exp(logPrice.levels[date] + type.shift.levels[date]) : null;
}

// Half the width of the typical price's 95% range, as a share of that price.
function margin(variance) {
  return Math.sinh(content.z95 * Math.sqrt(variance));
}

const centres = (axis) => Array.from({ length: axis.count }, (_, index) => axis.centre(index));

// A map on the page's grid, plus a field on a coarser one.
export function withField(values, field, date) {
  field.grid.resample(field.map(date), centres(grid.x), centres(grid.y), (row, index) => {
    for (let i = 0; i < row.length; i++) values[index * row.length + i] += row[i];
  });
  return values;
}

export const logPriceMap = (type, date) => withField(logPrice.map(date), type.shift, date);

export function logMarginMap(type, date) {
  const values = logSd.map(date);
  for (const cell of logSd.cells) {
    values[cell] = Math.log(margin(Math.exp(2 * values[cell]) + type.variance[date]));
  }
  return values;
}

// 1 in the cells that have a price at all of these dates.
export function pricedMap(type, ...when) {
  const priced = new Uint8Array(grid.size);
  const earliest = Math.min(...when);
  if (when.every((date) => type.priced[date])) {
    for (let cell = 0; cell < priced.length; cell++) priced[cell] = pricedFrom[cell] <= earliest;
  }
  return priced;
}

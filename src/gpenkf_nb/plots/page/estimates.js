// The one source of every figure and colour. Dates are positions on the slider.
import { content, dates, lastDate, unpackIntegers, variable } from "./content.js";
import { ABOVE, CHANNELS, Field, Grid, HIGH, LOW } from "./fields.js";
import { boundsOf, encloses, isOffshore, pathOf } from "./places.js";

export const grid = new Grid(content.grid);
export const [mappedFrom, weighted] = await Promise.all([content.mappedFrom, content.weighted].map(unpackIntegers));
export const kinds = await Promise.all(
  content.kinds.map(async (kind) => ({
    ...kind,
    maps: await Promise.all(kind.maps.map(Field.unpack)),
    sites: kind.sites && (await Field.unpack(kind.sites)),
    areas: kind.areas && (await Field.unpack(kind.areas)),
    counts: kind.counts && (await unpackIntegers(kind.counts)),
  })),
);

export const wholeMap = { name: "Whole map" };
export const firstDateAt = ({ x, y }) => mappedFrom[grid.cell(x, y)] ?? dates.length;
const sum = (terms) => terms.reduce((a, b) => a + b, 0);

function onMaps(kind, date, channel, { x, y }) {
  return sum(kind.maps.map((field) => field.grid.interpolate(field.on(date, channel), x, y)));
}

function atPoint(kind, place) {
  const own = kind.sites?.holds(place.site);
  return {
    basis: own ? "site" : "map",
    from: isOffshore(place) ? dates.length : own ? 0 : firstDateAt(place),
    channel: (date, channel) => onMaps(kind, date, channel, place) + (own ? kind.sites.on(date, channel)(place.site) : 0),
  };
}

const ACROSS = 9;

// The mean over a lattice of points in an area, once the map covers half of them.
function overMaps(kind, place) {
  const [path, [west, east, south, north]] = [pathOf(place.outline()), boundsOf(place)];
  const lattice = Array.from({ length: ACROSS ** 2 }, (_, i) => ({
    x: west + ((east - west) * ((i % ACROSS) + 0.5)) / ACROSS,
    y: south + ((north - south) * (Math.floor(i / ACROSS) + 0.5)) / ACROSS,
  }));
  const inside = [place, ...lattice.filter((point) => encloses(path, point) && !isOffshore(point))];
  const points = inside.filter((point) => firstDateAt(point) <= lastDate);
  return {
    basis: "maps",
    from: inside.map(firstDateAt).sort((a, b) => a - b)[inside.length >> 1],
    channel: (date, channel) => sum(points.map((point) => onMaps(kind, date, channel, point))) / points.length,
  };
}

// Where a place's figures come from, the first date that has any, and its `channel` at a date.
function sourceOf(kind, place) {
  if (place === wholeMap) {
    const fields = kind.areas ? [kind.areas] : kind.maps;
    return { basis: "whole", from: 0, channel: (date) => sum(fields.map(({ level }) => level[date])) };
  }
  if (!place.outline) return atPoint(kind, place);
  if (!kind.areas?.holds(place.number)) return overMaps(kind, place);
  const count = kind.counts[kind.areas.slots[place.number]];
  return { basis: "basket", count, from: 0, channel: (date, channel) => kind.areas.on(date, channel)(place.number) };
}

// A place's estimates through time. Means and deviations are of logarithms if the variable's are.
export function historyOf(kind, place) {
  const { basis, count, from, channel } = sourceOf(kind, place);
  const known = [];

  function work(date) {
    const [mean, logVariance, logScatter] = CHANNELS.map((each) => channel(date, each));
    if (basis === "whole") return { mean };
    const variance = Math.exp(logVariance);
    if (place.outline) return withRange(mean, variance);
    const sd = Math.sqrt(variance + Math.exp(logScatter));
    const end = (each) => (variable.log ? mean + Math.log(Math.max(each, 0)) : mean + each);
    const single = kind.maps[0].channels[LOW]
      ? [LOW, HIGH].map((each) => end(channel(date, each)))
      : (content.quantiles[date] ?? content.quantiles[0]).map((q) => mean + q * sd);
    const above = variable.limit === null ? undefined : Math.min(Math.max(channel(date, ABOVE), 0), 1);
    return { ...withRange(mean, variance), single, above };
  }

  const on = (date) => (date < Math.max(from, kind.knownFrom) ? null : (known[date] ??= work(date)));

  // A change is taken to be as well known as one of the same length from the first date.
  function change(since, date) {
    const [before, after] = [since, date].map(on);
    if (!before || !after) return null;
    if (basis === "whole") return { mean: after.mean - before.mean };
    const unshared = (kind.unshared?.[date - since] ?? 1) * (before.variance + after.variance);
    return withRange(after.mean - before.mean, basis === "basket" ? Math.exp(channel(date - since, 2)) : unshared);
  }

  return { place, basis, count, from, on, change };
}

function withRange(mean, variance) {
  const margin = content.z95 * Math.sqrt(variance);
  return { mean, variance, margin, range: [mean - margin, mean + margin] };
}

// As if their errors were independent.
export const differ = (a, b) => Math.abs(a.mean - b.mean) > Math.hypot(a.margin, b.margin);

export function mapOf(kind, date, channel) {
  const values = new Float32Array(grid.size);
  for (const field of kind.maps) field.addTo(values, grid, date, channel);
  return values;
}

// 1 in the cells that have a value from that date on.
export function mappedAt(kind, date) {
  const mapped = new Uint8Array(grid.size);
  if (date >= kind.knownFrom) for (let cell = 0; cell < mapped.length; cell++) mapped[cell] = mappedFrom[cell] <= date;
  return mapped;
}

// The land, its named places and areas, and the sites. `size` is about how far across a place is.
import { content, unpackIntegers, unpackLines, unpackTexts } from "./content.js";

export function pathOf(rings) {
  const path = new Path2D();
  for (const ring of rings) ring.forEach(([x, y], i) => (i ? path.lineTo(x, y) : path.moveTo(x, y)));
  return path;
}

const gauge = document.createElement("canvas").getContext("2d");
export const encloses = (path, { x, y }) => gauge.isPointInPath(path, x, y, "evenodd");
export const coast = content.coast && pathOf((await unpackLines(content.coast))(0, Infinity));
// The coast is rough, so it has no say on a place with a name.
export const isOffshore = (place) => Boolean(coast) && !place.kind && !encloses(coast, place);

const outlines = await unpackLines(content.outlines);
let ringsSoFar = 0;

// In order of importance. An area has an `outline()`.
export const places = content.places.map(([name, kind, x, y, size, within, rings, rough], number) => {
  const first = ringsSoFar;
  ringsSoFar += rings;
  return { name, kind, x, y, size, within, number, rough, outline: rings ? () => outlines(first, rings) : null };
});

export const whereabouts = ({ kind, within }) => [kind !== "site" && kind, within].filter(Boolean).join(", ");

// West, east, south and north. An outline may run far out to sea, or round a stray point.
export function boundsOf({ outline, x, y, size }) {
  const points = outline().flat();
  const ends = (axis, centre) => [
    Math.max(points.reduce((least, point) => Math.min(least, point[axis]), centre), centre - 0.75 * size),
    Math.min(points.reduce((most, point) => Math.max(most, point[axis]), centre), centre + 0.75 * size),
  ];
  return [...ends(0, x), ...ends(1, y)];
}

const [stems, endings, areaNames] = await Promise.all(["stems", "endings", "within"].map((key) => unpackTexts(content.sites[key])));
const [xs, ys] = await Promise.all([content.sites.x, content.sites.y].map(unpackIntegers));
export const sites = { noun: content.sites.noun, stems, endings, xs, ys };

const readings = content.sites.readings;
const series = readings && (await Promise.all(["means", "lows", "highs", "values", "isRead"].map((key) => unpackIntegers(readings[key]))));
// So few sites are a network, always worth a dot and a name. More trace the built-up area.
export const isNetwork = xs.length <= 300 || Boolean(readings);

// A site's steps up to its last reading, in the variable's own unit: the estimate, one reading's range, and any reading.
export function readingsOf({ site }) {
  if (!readings || site === undefined) return null;
  const [start, count] = [readings.starts[site], series[0].length / xs.length];
  return readings.times.slice(start, start + count).map((at, step) => {
    const [mean, low, high, value, isRead] = series.map((each) => each[site * count + step]);
    const least = content.variable.log ? 0.5 : 0; // an estimate that was rounded to zero has a logarithm
    const own = (offset) => (mean + offset) * readings.quanta[site];
    return { at, mean: own(mean ? 0 : least), range: [own(low), own(high)], value: isRead ? own(value) : null };
  });
}

// One whose point the page lacks has a `parent` to stand for it.
export function site(i) {
  const stem = stems.at(i);
  const own = { name: stem + endings.at(i), kind: "site", within: areaNames.at(i) };
  return xs.length ? { ...own, x: xs[i], y: ys[i], size: 0, site: i } : { ...own, parent: areaNamed(stem) };
}

let byName;
const areaNamed = (name) => (byName ??= new Map(places.map((place) => [place.name, place]))).get(name);

function nearest(count, xOf, yOf, { x, y }) {
  let [best, least] = [-1, Infinity];
  for (let i = 0; i < count; i++) {
    const distance = (xOf(i) - x) ** 2 + (yOf(i) - y) ** 2;
    if (distance < least) [best, least] = [i, distance];
  }
  return [best, Math.sqrt(least)];
}

const settlements = places.filter(({ outline }) => !outline);
const NEAR_A_SITE = 400;

// A point, named for what is near it. A site within `snap` metres is taken in its place.
export function describe(point, snap = 0) {
  const [i, distance] = nearest(xs.length, (i) => xs[i], (i) => ys[i], point);
  if (distance <= snap) return site(i);
  if (isOffshore(point)) return { ...point, name: "This point" };
  if (distance < NEAR_A_SITE) return { ...point, name: `Near ${site(i).name}`, within: site(i).within };
  const town = settlements[nearest(settlements.length, (i) => settlements[i].x, (i) => settlements[i].y, point)[0]];
  return { ...point, name: town ? `Near ${town.name}` : "This point", within: town?.within };
}

// What a link means by a point. Several sites and places may share one, and `name` tells which.
export function placeAt(point, name) {
  const found = places.filter(({ x, y }) => x === point.x && y === point.y);
  for (let i = xs.length - 1; i >= 0; i--) if (xs[i] === point.x && ys[i] === point.y) found.unshift(site(i));
  return found.find((place) => place.name === name) ?? found[0] ?? describe(point);
}

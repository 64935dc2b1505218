// Named places and postcodes: finding one by its name, and naming a point.
import { content, unpackIntegers } from "./content.js";

// In order of importance. `size` is about how many metres across a place is.
export const places = content.places.map(([name, kind, x, y, size, within]) => ({ name, kind, x, y, size, within }));

const { sectors } = content.postcodes;
const [sectorOf, units, xs, ys, wards] = await Promise.all(
  ["sector", "unit", "x", "y", "ward"].map((column) => unpackIntegers(content.postcodes[column])),
);
export const postcodePoints = { xs, ys };

const unitOf = (i) => String.fromCharCode(units[i] >> 8, units[i] & 255);

export function postcode(i) {
  const [name, within] = [sectors[sectorOf[i]][0] + unitOf(i), content.postcodes.wards[wards[i]]];
  return { name, kind: "postcode", x: xs[i], y: ys[i], size: 0, within };
}

const sectorPlaces = [...content.postcodes.districts, ...sectors].map(([name, x, y, size]) => ({
  name,
  kind: name.includes(" ") ? "postcode sector" : "postcode district",
  x,
  y,
  size,
}));

function nearest(count, xOf, yOf, { x, y }) {
  let [best, least] = [-1, Infinity];
  for (let i = 0; i < count; i++) {
    const distance = (xOf(i) - x) ** 2 + (yOf(i) - y) ** 2;
    if (distance < least) [best, least] = [i, distance];
  }
  return [best, Math.sqrt(least)];
}

const settlements = places.filter(({ kind }) => kind !== "district" && kind !== "ward");
const NEAR_A_POSTCODE = 400;

// A link holds coordinates only, so a name is always worked out from them.
export function describe(point) {
  const exact = (place) => place.x === point.x && place.y === point.y;
  const [i, distance] = nearest(xs.length, (i) => xs[i], (i) => ys[i], point);
  const named = distance === 0 ? postcode(i) : (places.find(exact) ?? sectorPlaces.find(exact));
  if (named) return named;
  if (distance < NEAR_A_POSTCODE) return { ...point, name: `Near ${postcode(i).name}`, within: postcode(i).within };
  const town = settlements[nearest(settlements.length, (i) => settlements[i].x, (i) => settlements[i].y, point)[0]];
  return { ...point, name: town ? `Near ${town.name}` : "This place", within: town?.within };
}

// Case, accents, punctuation and "Saint" make no difference.
const plain = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\p{M}'’.]/gu, "")
    .toLowerCase()
    .replace(/&/g, " and ")
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .replace(/\bsaint\b/g, "st")
    .trim();

const MOST_MATCHES = 7;

export function find(text) {
  const query = plain(text);
  if (!query) return [];
  return [...findPostcodes(query.toUpperCase()), ...findPlaces(query)].slice(0, MOST_MATCHES);
}

function findPlaces(query) {
  const ranks = [[], [], []];
  for (const place of places) {
    place.plain ??= plain(place.name);
    if (place.plain === query || `${place.plain} ${plain(place.within ?? "")}` === query) ranks[0].push(place);
    else if (place.plain.startsWith(query)) ranks[1].push(place);
    else if (place.plain.includes(` ${query}`)) ranks[2].push(place);
  }
  return ranks.flat();
}

function findPostcodes(query) {
  if (!/^[A-Z]{1,2} ?\d/.test(query)) return [];
  const compact = query.replaceAll(" ", "");
  // A space after a digit ends the district: "N1 1" is not "N11".
  const ended = query.match(/^([A-Z]{1,2}\d[A-Z\d]?) \d/)?.[1];
  const squeezed = ({ name }) => (!ended || name.startsWith(`${ended} `) ? name.replace(" ", "") : "");
  const found = sectorPlaces.filter((place) => squeezed(place).startsWith(compact));
  found.sort((a, b) => squeezed(a).length - squeezed(b).length);
  for (const [index, [name]] of sectors.entries()) {
    const sector = squeezed({ name });
    const letters = compact.slice(sector.length);
    if (!sector || !compact.startsWith(sector) || !/^[A-Z]{0,2}$/.test(letters)) continue;
    const before = found.length;
    for (let i = sectorOf.indexOf(index); sectorOf[i] === index; i++) {
      if (unitOf(i).startsWith(letters)) found.push(postcode(i));
    }
    // A postcode that the page lacks still leads to its sector.
    if (letters && found.length === before) found.push(sectorPlaces.find((place) => place.name === name));
  }
  return found;
}

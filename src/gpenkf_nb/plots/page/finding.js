// Finding places and sites by name, and the nearest spellings of a name that is not known.
import { places, site, sites } from "./places.js";

const MOST_MATCHES = 7;
const MOST_SPELLINGS = 5;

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
const squeezed = (text) => plain(text).replaceAll(" ", "");

let index;

// Made at the first search, so that the page opens sooner.
function readIndex() {
  const { stems, endings } = sites;
  const named = places.filter(({ name }) => name);
  const [firsts, lasts] = [[], []];
  stems.positions.forEach((stem, i) => {
    firsts[stem] ??= i;
    lasts[stem] = i;
  });
  return {
    names: named.map((place) => ({ place, words: plain(place.name), letters: squeezed(place.name) })),
    stems: stems.distinct.map((stem, number) => ({ letters: squeezed(stem), number, first: firsts[number], last: lasts[number] })),
    endings: endings.distinct.map(squeezed),
  };
}

// The number and the letters of each site whose stem passes a test.
function* sitesWith(test) {
  for (const { letters, number, first, last } of index.stems) {
    if (!test(letters)) continue;
    for (let i = first; i <= last; i++) {
      if (sites.stems.positions[i] === number) yield [i, letters + index.endings[sites.endings.positions[i]]];
    }
  }
}

export function find(text) {
  index ??= readIndex();
  const [query, typed] = [plain(text), squeezed(text)];
  if (!typed) return [];
  const [exact, starting, squeezing, later, others] = [[], [], [], [], []];
  for (const { place, words, letters } of index.names) {
    const placed = query.startsWith(`${words} `) && `${words} ${plain(place.within)}`.startsWith(query);
    if (words === query) exact.push(place);
    else if (words.startsWith(query) || placed) starting.push(place);
    else if (letters.startsWith(typed)) squeezing.push(place);
    else if (words.includes(` ${query}`)) later.push(place);
  }
  for (const [i, letters] of sitesWith((stem) => stem.startsWith(typed) || typed.startsWith(stem))) {
    if (letters.startsWith(typed)) (letters === typed ? exact : others).push(site(i));
    if (others.length === MOST_MATCHES) break;
  }
  // An area says more than a point of the same name in it.
  const rank = (place) => (place.kind === "district" ? -1 : exact.findIndex(({ within }) => within === place.within) - (place.outline ? 0.5 : 0));
  return [exact.toSorted((a, b) => rank(a) - rank(b)), starting, squeezing, later, others].flat().slice(0, MOST_MATCHES);
}

const LOOKALIKES = ["o0qd", "il1", "s5", "z2", "b8"];

// Letters added, dropped, changed or swapped (Damerau and Levenshtein). Likely slips count less.
function slipsBetween(a, b, most) {
  // Nearly all names are told apart by this, which is far quicker.
  let foreign = 0;
  for (let j = 0; j < b.length; j++) foreign += !a.includes(b[j]);
  if (foreign > most || Math.abs(a.length - b.length) > most) return Infinity;
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = (rows[i] = [i]);
    for (let j = 1; j <= b.length; j++) {
      const [mine, theirs] = [a[i - 1], b[j - 1]];
      const change = mine === theirs ? 0 : LOOKALIKES.some((set) => set.includes(mine) && set.includes(theirs)) ? 0.6 : 1;
      const swapped = i > 1 && j > 1 && mine === b[j - 2] && theirs === a[i - 2] ? rows[i - 2][j - 2] + 0.8 : Infinity;
      row[j] = Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + change, swapped);
    }
  }
  return rows[a.length][b.length];
}

export function nearestSpellings(text) {
  const typed = squeezed(text);
  const most = typed.length > 7 ? 2 : 1;
  const nearStem = (stem) => [-1, 0, 1].some((more) => slipsBetween(typed.slice(0, stem.length + more), stem, 1) <= 1);
  const found = [];
  const offer = (letters, make) => {
    const slips = slipsBetween(typed, letters, most);
    if (slips > most) return;
    // Among equals, the one that agrees for longest, and then the next in the alphabet.
    const at = [...typed, ""].findIndex((letter, i) => letter !== letters[i]);
    found.push({ make, slips, at, gap: Math.abs(typed.charCodeAt(at) - letters.charCodeAt(at)) || 0 });
  };
  for (const { place, letters } of index.names) offer(letters, () => place);
  for (const [i, letters] of sitesWith(nearStem)) offer(letters, () => site(i));
  found.sort((a, b) => a.slips - b.slips || b.at - a.at || a.gap - b.gap);
  return found.slice(0, MOST_SPELLINGS).map(({ make }) => make());
}

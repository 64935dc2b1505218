// The figures and the chart for the chosen place, the pinned one and the whole map.
import { drawChart } from "./chart.js";
import { content, dates, lastDate, variable } from "./content.js";
import { differ, historyOf, wholeMap } from "./estimates.js";
import { isOffshore, readingsOf, sites, whereabouts } from "./places.js";
import { amount, amountRange, byId, chance, counted, element, natural, noValue, sentence, signed } from "./words.js";

const { name, observation } = variable;
// An area with fewer members is most often a neighbour that the data only graze.
const FEW_MEMBERS = 30;
let shown = [];

// A history takes a while to work out, and a dragged slider asks for the same ones many times.
function seriesOf({ kind, chosen, pinned }) {
  const places = Object.entries({ chosen, pinned, whole: wholeMap }).filter(([, place]) => place);
  shown = places.map(([role, place]) => {
    const before = shown.find((each) => each.place === place && each.kind === kind);
    return { ...(before ?? { ...historyOf(kind, place), readings: readingsOf(place) }), kind, role };
  });
  return shown;
}

function caption({ kind, basis }) {
  if (basis === "basket" || (basis === "whole" && kind.areas)) return kind.overArea;
  return basis === "maps" || basis === "whole" ? `${kind.atPoint}, averaged over the area` : kind.atPoint;
}

function whyNone({ kind, place, from }, date) {
  if (isOffshore(place)) return content.offshore;
  if (from > lastDate) return `No ${observation} in the data is near ${place.outline ? "most of this area" : "here"}.`;
  return date < kind.knownFrom ? `There were too few ${observation}s of this type by then.` : `No ${observation} was near here by then.`;
}

function remarksOn({ kind, role, place, basis, count, readings }, { variance }) {
  if (role === "whole") return [`Search, or pick a place on the map, to see its own ${name}.`];
  const rough = variable.rough_sd && variance > variable.rough_sd ** 2;
  return [
    place.standsFor && `This map is too large to place ${place.standsFor} itself.`,
    basis === "site" && `It counts this ${sites.noun}'s own ${observation}s, so it may differ from the colour.`,
    readings?.length > 1 && `The dots are its ${observation}s, and the band is the range for one.`,
    basis === "map" && place.kind === "site" && kind.sites && `This ${sites.noun} has no ${observation} of its own.`,
    basis === "basket" && `It follows ${count < FEW_MEMBERS ? "only" : "the same"} ${counted(count, kind.member)}.`,
    rough && `Few ${observation}s bear on this ${name}, so treat it as rough.`,
    role === "pinned" && "Pinned. Now pick a second place to compare.",
  ];
}

// Only the layer of change carries the warning that an unsettled map needs.
const isCompared = ({ since, date, layer }) => content.dated && since < date && (since >= content.settled || layer === "change");

export function drawCard(state) {
  const { date, since, chosen, pinned } = state;
  const compared = isCompared(state);
  const rows = seriesOf(state).map((each) => ({ ...each, now: each.on(date), growth: compared && each.change(since, date) }));
  const [{ role, place, now, growth, readings }] = rows;
  const measured = readings?.find(({ at }) => at === dates[date].at)?.value ?? null;
  const texts = {
    place: `${place.name} `,
    caption: `${caption(rows[0])}, ${dates[date].label}`,
    value: now ? amount(natural(now.mean)) : noValue,
    change: growth ? `${signed(growth.mean)} since ${dates[since].short}` : "",
    remark: now ? remarksOn(rows[0], now).filter(Boolean).join(" ") : whyNone(rows[0], date),
    "typical-range": now?.range ? amountRange(now.range.map(natural)) : "",
    "single-range": now?.single ? amountRange(now.single.map(natural)) : "",
    chance: chance(now?.above),
    measured: measured === null ? "" : amount(measured),
    "change-range": growth?.range ? growth.range.map((end) => signed(end)).join(" to ") : "",
    verdict: chosen && pinned ? verdict(...rows) : "",
    "date-heading": dates[date].short,
    "since-heading": compared ? `Since ${dates[since].short}` : "",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("place").append(element("small", whereabouts(place)));
  byId("reading").className = role;
  drawChart(rows, compared ? [since, date] : [date]);
  byId("series").hidden = rows.length < 2;
  byId("series").tBodies[0].replaceChildren(...rows.map(tableRow));
  byId("pin").hidden = byId("clear").hidden = !chosen;
  byId("unpin").hidden = !pinned;
}

function tableRow({ role, place, now, growth }) {
  const row = element("tr", "", role);
  const cells = [now ? amount(natural(now.mean)) : noValue, growth ? signed(growth.mean) : ""];
  row.append(Object.assign(element("th", place.name), { scope: "row" }), ...cells.map((text) => element("td", text)));
  return row;
}

function verdict(one, other) {
  if (!one.now || !other.now) return "";
  const higher = (key) => (one[key].mean > other[key].mean ? one : other);
  const doubt = (what) => `The difference in ${what} is within the uncertainty.`;
  const found = [differ(one.now, other.now) ? `${higher("now").place.name} has the higher ${name}.` : doubt(name)];
  if (one.growth && other.growth) {
    const [rose, fell] = [(mean) => mean > 0, (mean) => mean < 0].map((test) => test(one.growth.mean) && test(other.growth.mean));
    const how = rose ? "rose more" : fell ? "fell less" : "rose, and the other did not";
    found.push(differ(one.growth, other.growth) ? `${higher("growth").place.name} ${how}.` : doubt(fell ? "the fall" : "growth"));
  }
  return found.map(sentence).join(" ");
}

// Prices through time, on a scale where equal heights are equal percentages.
import { dates, lastDate } from "./content.js";
import { byId, dateTicks, roundNumbers, shortPounds } from "./words.js";

const chart = byId("chart");
const PAD = { left: 44, right: 8, top: 8, bottom: 20 };

const shareOfAxis = (at) => (at - dates[0].at) / (dates[lastDate].at - dates[0].at);

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  chart.append(node);
}

function priceTicks(low, high) {
  if (high / low < 3) return roundNumbers(low, high, 5);
  const leading = high / low < 12 ? [1, 1.5, 2, 3, 5, 7] : high / low < 200 ? [1, 2, 5] : [1];
  const all = Array.from({ length: 12 }, (_, power) => leading.map((each) => each * 10 ** power));
  return all.flat().filter((price) => price >= low && price <= high);
}

// The unbroken runs of dates that have a price.
function stretches(points) {
  const runs = [[]];
  points.forEach((point, date) => (point ? runs.at(-1).push({ ...point, date }) : runs.push([])));
  return runs.filter((run) => run.length);
}

// Each series has a `role`, and `points`: a price and perhaps its `typical` range, or null, by date.
export function drawChart(series, { date, since, layer }) {
  chart.replaceChildren();
  const known = series.flatMap(({ points }) => points.filter(Boolean));
  chart.toggleAttribute("hidden", !lastDate || !known.length);
  if (!lastDate || !known.length) return;
  const { width, height } = chart.getBoundingClientRect();
  const prices = known.map(({ price }) => price);
  const ends = known.flatMap(({ price, typical }) => typical ?? [price]);
  // The first bands can be very wide, and must not flatten the lines.
  const low = Math.max(Math.min(...ends), Math.min(...prices) / 1.4) / 1.04;
  const high = Math.min(Math.max(...ends), Math.max(...prices) * 1.4) * 1.04;
  const floor = height - PAD.bottom;
  const xAt = (at) => PAD.left + (width - PAD.left - PAD.right) * shareOfAxis(at);
  const x = (each) => xAt(dates[each].at);
  const y = (price) => {
    const share = Math.log(price / low) / Math.log(high / low);
    return floor - (floor - PAD.top) * Math.min(Math.max(share, 0), 1);
  };
  const trace = (run, priceOf) => run.map((point) => `${x(point.date).toFixed(1)},${y(priceOf(point)).toFixed(1)}`).join(" ");

  for (const price of priceTicks(low, high)) {
    shape("line", { class: "rule", x1: PAD.left, x2: x(lastDate), y1: y(price), y2: y(price) });
    shape("text", { x: PAD.left - 6, y: y(price) + 4, "text-anchor": "end" }, shortPounds(price));
  }
  for (const { at, label } of dateTicks(6)) {
    const anchor = xAt(at) + 3.2 * label.length > width ? "end" : "middle";
    shape("text", { x: xAt(at), y: height - 4, "text-anchor": anchor }, label);
  }
  for (const { role, points } of series.toReversed()) {
    for (const run of stretches(points)) {
      if (run[0].typical) {
        const outline = [run, run.toReversed()].map((side, end) => trace(side, ({ typical }) => typical[end]));
        shape("polygon", { class: `band ${role}`, points: outline.join(" ") });
      }
      shape("polyline", { class: `line ${role}`, points: trace(run, ({ price }) => price) });
    }
  }
  for (const each of layer === "change" ? [since, date] : [date]) {
    shape("line", { class: "now", x1: x(each), x2: x(each), y1: PAD.top, y2: floor });
    for (const { role, points } of series.toReversed()) {
      if (points[each]) shape("circle", { class: role, cx: x(each), cy: y(points[each].price), r: 4 });
    }
  }
  chart.setAttribute("aria-label", `Typical price, ${dates[0].label} to ${dates[lastDate].label}`);
}

export function onChartDrag(setDate) {
  const follow = (event) => {
    const { left, width } = chart.getBoundingClientRect();
    const share = (event.clientX - left - PAD.left) / (width - PAD.left - PAD.right);
    const misses = dates.map(({ at }) => Math.abs(shareOfAxis(at) - share));
    setDate(misses.indexOf(Math.min(...misses)));
  };
  chart.addEventListener("click", follow);
  chart.addEventListener("pointermove", (event) => {
    // A finger that moves up or down is scrolling the page.
    if (event.buttons && Math.abs(event.movementX) > Math.abs(event.movementY)) follow(event);
  });
}

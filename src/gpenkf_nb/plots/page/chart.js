// Estimates through time. For a variable in logarithms, equal heights are equal percentages.
import { dates, lastDate, variable } from "./content.js";
import { byId, dateTicks, roundNumbers, sentence, shortAmount } from "./words.js";

const chart = byId("chart");
const PAD = { left: 44, right: 8, top: 8, bottom: 20 };

const shareOfAxis = (at) => (at - dates[0].at) / (dates[lastDate].at - dates[0].at);

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  chart.append(node);
}

// Round values between two means.
function valueTicks(least, most) {
  const [low, high] = variable.log ? [Math.exp(least), Math.exp(most)] : [least, most];
  if (!variable.log || high / low < 3) return roundNumbers(low, high, 5);
  const leading = high / low < 12 ? [1, 1.5, 2, 3, 5, 7] : high / low < 200 ? [1, 2, 5] : [1];
  const first = Math.floor(Math.log10(low));
  const all = Array.from({ length: 12 }, (_, power) => leading.map((each) => each * 10 ** (first + power)));
  return all.flat().filter((value) => value >= low && value <= high);
}

// The first bands can be very wide, and must not flatten the lines.
function heights(points) {
  const extremes = (values) => [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b)));
  const [least, most] = extremes(points.flatMap(({ mean, value }) => [mean, value ?? mean]).filter(Number.isFinite));
  const [lowest, highest] = extremes(points.flatMap(({ mean, range }) => range ?? [mean]));
  const room = variable.log ? 0.34 : most - least || 1;
  const [low, high] = [Math.max(lowest, least - room), Math.min(highest, most + room)];
  const floor = variable.log ? -Infinity : (variable.least ?? -Infinity);
  return [Math.max(low - room / 9, Math.min(floor, high)), high + room / 9];
}

// A site's own steps take the place of the slider's, which may be fewer.
function pointsOf({ on, readings }) {
  const points = dates.map(({ at }, date) => on(date) && { ...on(date), at }).filter(Boolean);
  if (!readings) return points;
  const others = points.filter(({ at }) => at < readings[0].at || at > readings.at(-1).at);
  // A count of zero has no logarithm, and goes at the foot of the chart.
  const scaled = (value) => (variable.log ? Math.log(Math.max(value, 0)) : value);
  const own = readings.map(({ at, mean, range, value }) => ({ at, mean: scaled(mean), range: range.map(scaled), value: value === null ? null : scaled(value) }));
  return [...others.map((point) => ({ ...point, range: point.single })), ...own].sort((a, b) => a.at - b.at);
}

// Each series is a history with a `role`. The `marked` dates get a rule and dots.
export function drawChart(series, marked) {
  const lines = series.toReversed().map((each) => ({ ...each, points: pointsOf(each) }));
  const known = lines.flatMap(({ points }) => points);
  chart.replaceChildren();
  chart.toggleAttribute("hidden", !lastDate || !known.length);
  if (!lastDate || !known.length) return;
  chart.classList.toggle("crowded", lines.some(({ points }) => points.length > 400));
  const { width, height } = chart.getBoundingClientRect();
  const [[low, high], floor] = [heights(known), height - PAD.bottom];
  const xAt = (at) => PAD.left + (width - PAD.left - PAD.right) * shareOfAxis(at);
  const x = (each) => xAt(dates[each].at);
  const y = (mean) => floor - (floor - PAD.top) * Math.min(Math.max((mean - low) / (high - low), 0), 1);
  const trace = (run, meanOf) => run.map((point) => `${xAt(point.at).toFixed(1)},${y(meanOf(point)).toFixed(1)}`).join(" ");

  for (const value of valueTicks(low, high)) {
    const level = y(variable.log ? Math.log(value) : value);
    shape("line", { class: "rule", x1: PAD.left, x2: x(lastDate), y1: level, y2: level });
    shape("text", { x: PAD.left - 6, y: level + 4, "text-anchor": "end" }, shortAmount(value));
  }
  for (const { at, label } of dateTicks(6)) {
    const anchor = xAt(at) + 3.2 * label.length > width ? "end" : "middle";
    shape("text", { x: xAt(at), y: height - 4, "text-anchor": anchor }, label);
  }
  for (const { role, points } of lines.filter((line) => line.points.length)) {
    if (points[0].range) {
      const outline = [points, points.toReversed()].map((side, end) => trace(side, ({ range }) => range[end]));
      shape("polygon", { class: `band ${role}`, points: outline.join(" ") });
    }
    shape("polyline", { class: `line ${role}`, points: trace(points, ({ mean }) => mean) });
    const dots = points.filter(({ value }) => (value ?? null) !== null).map((point) => `M${trace([point], ({ value }) => value)}h0`);
    if (dots.length) shape("path", { class: `readings ${role}`, d: dots.join("") });
  }
  for (const date of marked) {
    shape("line", { class: "now", x1: x(date), x2: x(date), y1: PAD.top, y2: floor });
    for (const { role, on } of lines) if (on(date)) shape("circle", { class: role, cx: x(date), cy: y(on(date).mean), r: 4 });
  }
  chart.setAttribute("aria-label", `${sentence(variable.name)}, ${dates[0].label} to ${dates[lastDate].label}`);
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

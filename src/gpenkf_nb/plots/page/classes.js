// Classes of value, and their colours. colours.py does the same for the printed maps.
import { content, variable } from "./content.js";

const { colours } = content;

// Rounded edges would make the colours jump about in play, so those are not `round`.
export function rampClasses(ramp, limits, round) {
  return variable.log ? ratioClasses(ramp, limits, round) : evenClasses(ramp, limits);
}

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

function roundEdges([low, high], most, finest = 0) {
  const rough = Math.max((high - low) / most, finest, 1e-4 * Math.abs(high)) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((each) => each * power >= rough);
  const first = Math.floor(low / step) + 1;
  const length = Math.min(Math.max(Math.ceil(high / step) - first, 1), most);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function evenClasses(ramp, limits) {
  const edges = roundEdges(limits, ramp.length - 1);
  return { edges, fills: [...edges, 0].map((_, i) => ramp[Math.round((i * (ramp.length - 1)) / edges.length)]) };
}

export function changeClasses(limits) {
  const edges = variable.log ? roundEdges(limits.map(Math.expm1), 8, 0.01).map(Math.log1p) : roundEdges(limits, 8);
  const falls = edges.filter((edge) => edge <= 0).length + (edges.at(-1) < 0 ? 1 : 0);
  const rises = edges.length + 1 - falls;
  const shade = (ramp, i) => ramp[Math.round((i * (ramp.length - 1)) / Math.max(falls - 1, rises - 1, 3))];
  const fills = [...edges, 0].map((_, i) => (i < falls ? shade(colours.fall, falls - 1 - i) : shade(colours.rise, i - falls)));
  return { edges, fills };
}

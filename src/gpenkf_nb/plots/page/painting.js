// The land, the coloured surface, and the lines and dots over it.
import { content } from "./content.js";
import { grid, weighted } from "./estimates.js";
import { coast, isNetwork, pathOf, places, sites } from "./places.js";
import { Sheet, viewport } from "./sheets.js";

const bordersOf = (kind) => pathOf(places.flatMap((place) => (place.kind === kind && !place.rough && place.outline?.()) || []));
const [districtLines, wardLines] = ["district", "ward"].map(bordersOf);
const [landSheet, surfaceSheet, lineSheet] = ["land", "surface", "lines"].map((name) => new Sheet(name));
const MARGIN = 0.12;
// In metres a pixel. Coarser than these, dots would run together and wards would be a mesh.
const [DOTS_BELOW, WARDS_BELOW] = [9, 30];

export const showsDots = () => sites.xs.length > 0 && (isNetwork || viewport().metresAPixel < DOTS_BELOW);

// Each of the `marked` has a `role`, and a `place` that may be an area.
export function paintSetting(marked) {
  const view = viewport(MARGIN);
  const pixel = view.metresAPixel;
  const land = landSheet.begin(view, 1);
  land.fillStyle = content.colours.land;
  if (coast) land.fill(coast, "evenodd");
  else land.fillRect(view.west, view.south, view.east - view.west, view.north - view.south);
  if (!isNetwork && pixel < 2 * WARDS_BELOW) paintSites(land, view, Math.max(55, pixel), content.colours.builtUp);

  const lines = lineSheet.begin(view);
  const stroke = (path, colour, width) => {
    Object.assign(lines, { strokeStyle: colour, lineWidth: width * pixel }).stroke(path);
  };
  if (pixel < WARDS_BELOW) stroke(wardLines, "#ffffff8c", 0.9);
  stroke(districtLines, "#ffffff80", pixel < 150 ? 3 : pixel < 900 ? 0.7 : 0.4);
  if (pixel < 150) stroke(districtLines, "#1d2329a6", 1);
  if (showsDots()) paintSites(lines, view, (isNetwork ? Math.min(3, 70 / Math.sqrt(sites.xs.length)) : Math.min(2.4, 1.2 + 2.5 / pixel)) * pixel, "#1d2329", isNetwork ? 0.7 : 0.3);
  for (const { role, place } of marked.filter((each) => each.place.outline)) {
    const outline = pathOf(place.outline());
    const colour = getComputedStyle(document.body).getPropertyValue(`--${role}`);
    stroke(outline, "white", 5.5);
    stroke(outline, colour, 2.5);
    // Where the outline runs out to sea, the shore is the area's edge.
    lines.save();
    lines.clip(outline, "evenodd");
    if (coast) stroke(coast, colour, 5);
    lines.restore();
  }
  keepToLand(lines);
  if (coast) stroke(coast, content.colours.coast, 0.6);
  stroke(pathOf(content.graticule.map(({ points }) => points)), "#1d232930", 0.7);
  labelGraticule(lines, pixel);
}

function labelGraticule(context, pixel) {
  for (const { label, points, upright } of content.graticule) {
    context.save();
    context.translate(...points[0]);
    context.scale(pixel, -pixel);
    Object.assign(context, { font: "10px sans-serif", textAlign: upright ? "center" : "left", lineWidth: 3 });
    Object.assign(context, { strokeStyle: "#ffffffb0", fillStyle: "#1d2329" });
    context.strokeText(label, 2, -3);
    context.fillText(label, 2, -3);
    context.restore();
  }
}

// A colour written as #rrggbb, as a pixel of an image's buffer.
const pixelOf = (colour) =>
  new Uint32Array(Uint8Array.of(...[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)), 255).buffer)[0];

// There may be so many discs that the canvas's own drawing would take seconds, so they are set
// pixel by pixel.
function paintSites(context, { west, east, south, north }, radius, colour, opacity = 1) {
  const { xs, ys } = sites;
  const { width, height } = context.canvas;
  const image = new ImageData(width, height);
  const [pixels, fill] = [new Uint32Array(image.data.buffer), pixelOf(colour)];
  const [across, down] = [width / (east - west), height / (north - south)];
  const reach = radius * across;
  for (let i = 0; i < xs.length; i++) {
    if (xs[i] < west || xs[i] > east || ys[i] < south || ys[i] > north) continue;
    const [x, y] = [Math.floor((xs[i] - west) * across), Math.floor((north - ys[i]) * down)];
    for (let row = Math.max(Math.ceil(y - reach), 0); row <= y + reach && row < height; row++) {
      const half = Math.floor(Math.sqrt(reach ** 2 - (row - y) ** 2));
      pixels.fill(fill, row * width + Math.max(x - half, 0), row * width + Math.min(x + half + 1, width));
    }
  }
  const discs = Object.assign(document.createElement("canvas"), { width, height });
  discs.getContext("2d").putImageData(image, 0, 0);
  cover(context, discs, { globalAlpha: opacity });
}

function cover(context, canvas, style) {
  context.save();
  context.resetTransform();
  Object.assign(context, style).drawImage(canvas, 0, 0, context.canvas.width, context.canvas.height);
  context.restore();
}

// The land's sheet is clear at sea, and always covers the same view as the others.
function keepToLand(context) {
  cover(context, landSheet.canvas, { globalCompositeOperation: "destination-in" });
}

const SHADES = 2048;

// Packed pixels for evenly spaced values, from a little below the first edge to above the last.
function shadeTable({ edges, fills }) {
  const beyond = (edges.at(-1) - edges[0] || Math.abs(edges[0]) || 1) / 100;
  const [low, high] = [edges[0] - beyond, edges.at(-1) + beyond];
  const [table, pixels] = [new Uint32Array(SHADES), fills.map(pixelOf)];
  for (let i = 0, fill = 0; i < SHADES; i++) {
    while (low + ((i + 0.5) * (high - low)) / SHADES >= edges[fill]) fill++;
    table[i] = pixels[fill];
  }
  return { table, low, perUnit: SHADES / (high - low) };
}

export function paintSurface(values, mapped, classes, hurried) {
  const view = viewport(MARGIN);
  const context = surfaceSheet.begin(view, hurried ? 1 : 2);
  const { width, height } = context.canvas;
  // The centres of the pixels that lie over the grid, and the first one's number.
  const over = (axis, count, from, to) => {
    const all = Array.from({ length: count }, (_, i) => from + ((i + 0.5) * (to - from)) / count);
    const inside = (value) => axis.cell(value) >= 0;
    return [all.filter(inside), all.findIndex(inside)];
  };
  const [across, left] = over(grid.x, width, view.west, view.east);
  const [down, top] = over(grid.y, height, view.north, view.south);
  if (!across.length || !down.length || !classes.fills.length) return;
  const image = context.createImageData(across.length, down.length);
  const pixels = new Uint32Array(image.data.buffer);
  const { table, low, perUnit } = shadeTable(classes);
  grid.resample(values, across, down, (row, index) => {
    for (let i = 0, at = index * row.length; i < row.length; i++) {
      pixels[at + i] = table[Math.min(Math.max((row[i] - low) * perUnit, 0), SHADES - 1) | 0];
    }
  });
  // Interpolating the mask rounds off the corners of its cells.
  grid.resample(mapped, across, down, (row, index) => {
    for (let i = 0, at = index * row.length; i < row.length; i++) if (row[i] < 0.5) pixels[at + i] = 0;
  });
  context.putImageData(image, left, top);
  keepToLand(context);
}

// Zoomed in further, the colours would make much of differences that mean nothing.
const LEAST_CELLS_ACROSS = 30;

// The range of the values on view, which a few extreme cells do not stretch. It has few figures, so
// that a link holds it exactly.
export function limitsOnView(values, mapped) {
  const { west, east, south, north } = viewport();
  const span = (axis, low, high) => {
    const reach = Math.max(high - low, LEAST_CELLS_ACROSS * axis.step) / 2;
    return [-reach, reach].map((side) => axis.bracket((low + high) / 2 + side)[side < 0 ? 0 : 1]);
  };
  const [[left, right], [bottom, top]] = [span(grid.x, west, east), span(grid.y, south, north)];
  const stride = Math.ceil(Math.sqrt(((right - left + 1) * (top - bottom + 1)) / 60_000));
  const [all, counting] = [[], []];
  for (let row = bottom; row <= top; row += stride) {
    for (let cell = row * grid.x.count + left; cell <= row * grid.x.count + right; cell += stride) {
      if (mapped[cell]) all.push(values[cell]);
      if (mapped[cell] && weighted[cell]) counting.push(values[cell]);
    }
  }
  const sorted = Float32Array.from(counting.length > 1 ? counting : all).sort();
  if (!sorted.length) return null;
  return content.colours.quantiles.map((share) => Number(sorted[Math.round(share * (sorted.length - 1))].toPrecision(6)));
}

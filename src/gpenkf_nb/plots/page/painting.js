// The land, the coloured surface, and the lines and dots over it.
import { content, unpackIntegers } from "./content.js";
import { postcodePoints } from "./places.js";
import { grid, postcodeCounts } from "./prices.js";
import { Sheet, viewport } from "./sheets.js";

async function unpackLines({ x, y, lengths, unit }) {
  const [across, up, counts] = await Promise.all([x, y, lengths].map(unpackIntegers));
  const path = new Path2D();
  let i = 0;
  for (const count of counts) {
    path.moveTo(across[i] * unit, up[i] * unit);
    for (const end = i + count; i < end; i++) path.lineTo(across[i] * unit, up[i] * unit);
  }
  return path;
}

const [coast, districtLines, wardLines] = await Promise.all(
  [content.coast, content.districtLines, content.wardLines].map(unpackLines),
);
const [landSheet, surfaceSheet, lineSheet] = ["land", "surface", "lines"].map((name) => new Sheet(name));
const MARGIN = 0.12;
// In metres a pixel. Coarser than these, dots would run together and wards would be a mesh.
const [DOTS_BELOW, WARDS_BELOW] = [9, 30];

export const showsDots = () => postcodePoints.xs.length > 0 && viewport().metresAPixel < DOTS_BELOW;

export function paintSetting() {
  const view = viewport(MARGIN);
  const pixel = view.metresAPixel;
  const land = landSheet.begin(view, 1);
  land.fillStyle = content.colours.land;
  land.fill(coast, "evenodd");
  if (postcodePoints.xs.length && pixel < 2 * WARDS_BELOW) paintPostcodes(land, view, Math.max(55, pixel), content.colours.builtUp);

  const lines = lineSheet.begin(view);
  const stroke = (path, colour, width) => {
    Object.assign(lines, { strokeStyle: colour, lineWidth: width * pixel }).stroke(path);
  };
  if (pixel < WARDS_BELOW) stroke(wardLines, "#ffffff8c", 0.9);
  stroke(districtLines, "#ffffff80", pixel < 150 ? 3 : pixel < 900 ? 0.7 : 0.4);
  if (pixel < 150) stroke(districtLines, "#1d2329a6", 1);
  if (showsDots()) paintPostcodes(lines, view, Math.min(2.4, 1.2 + 2.5 / pixel) * pixel, "#1d2329", 0.3);
  keepToLand(lines);
  stroke(coast, content.colours.coast, 0.6);
}

// A colour written as #rrggbb, as a pixel of an image's buffer.
const pixelOf = (colour) =>
  new Uint32Array(Uint8Array.of(...[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)), 255).buffer)[0];

// Discs round the postcodes trace the streets and the built-up area. A city has so many that they
// are set pixel by pixel: the canvas's own drawing would take seconds.
function paintPostcodes(context, { west, east, south, north }, radius, colour, opacity = 1) {
  const { xs, ys } = postcodePoints;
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
  const [low, high] = [edges[0] - 0.01, edges.at(-1) + 0.01];
  const [table, pixels] = [new Uint32Array(SHADES), fills.map(pixelOf)];
  for (let i = 0, fill = 0; i < SHADES; i++) {
    while (low + ((i + 0.5) * (high - low)) / SHADES >= edges[fill]) fill++;
    table[i] = pixels[fill];
  }
  return { table, low, perUnit: SHADES / (high - low) };
}

export function paintSurface(values, priced, classes, hurried) {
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
  if (!across.length || !down.length) return;
  const image = context.createImageData(across.length, down.length);
  const pixels = new Uint32Array(image.data.buffer);
  const { table, low, perUnit } = shadeTable(classes);
  grid.resample(values, across, down, (row, index) => {
    for (let i = 0, at = index * row.length; i < row.length; i++) {
      pixels[at + i] = table[Math.min(Math.max((row[i] - low) * perUnit, 0), SHADES - 1) | 0];
    }
  });
  // Interpolating the mask rounds off the corners of its cells.
  grid.resample(priced, across, down, (row, index) => {
    for (let i = 0, at = index * row.length; i < row.length; i++) if (row[i] < 0.5) pixels[at + i] = 0;
  });
  context.putImageData(image, left, top);
  keepToLand(context);
}

// Zoomed in further, the colours would make much of differences that mean nothing.
const LEAST_CELLS_ACROSS = 30;

// The range of the values on view, which a few extreme cells do not stretch.
export function limitsOnView(values, priced) {
  const { west, east, south, north } = viewport();
  const span = (axis, low, high) => {
    const reach = Math.max(high - low, LEAST_CELLS_ACROSS * axis.step) / 2;
    return [-reach, reach].map((side) => axis.bracket((low + high) / 2 + side)[side < 0 ? 0 : 1]);
  };
  const [[left, right], [bottom, top]] = [span(grid.x, west, east), span(grid.y, south, north)];
  const stride = Math.ceil(Math.sqrt(((right - left + 1) * (top - bottom + 1)) / 60_000));
  const [all, settled] = [[], []];
  for (let row = bottom; row <= top; row += stride) {
    for (let cell = row * grid.x.count + left; cell <= row * grid.x.count + right; cell += stride) {
      if (priced[cell]) all.push(values[cell]);
      if (priced[cell] && postcodeCounts[cell]) settled.push(values[cell]);
    }
  }
  const sorted = Float32Array.from(settled.length > 1 ? settled : all).sort();
  if (!sorted.length) return null;
  return content.colours.quantiles.map((share) => sorted[Math.round(share * (sorted.length - 1))]);
}

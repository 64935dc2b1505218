// What the page was given, unpacked. packing.py explains the encodings.
export const content = JSON.parse(document.getElementById("content").textContent);
export const dates = content.dates;
export const lastDate = dates.length - 1;

async function inflate(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export async function unpackIntegers(text) {
  const bytes = await inflate(text);
  const n = bytes.length / 4;
  const values = new Int32Array(n);
  for (let i = 0, sum = 0; i < n; i++) {
    const folded = bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24);
    values[i] = sum += (folded >>> 1) ^ -(folded & 1);
  }
  return values;
}

// Evenly spaced cell centres along one axis.
class Axis {
  constructor([first, step, count]) {
    Object.assign(this, { first, step, count });
  }

  centre(index) {
    return this.first + index * this.step;
  }

  // The cell that holds a coordinate, or -1.
  cell(value) {
    const index = Math.round((value - this.first) / this.step);
    return index >= 0 && index < this.count ? index : -1;
  }

  // The centres on either side, and the second's weight. Past the last centres a map is flat.
  bracket(value) {
    const position = Math.min(Math.max((value - this.first) / this.step, 0), this.count - 1);
    const before = Math.floor(position);
    return [before, Math.min(before + 1, this.count - 1), position - before];
  }
}

export class Grid {
  constructor({ x, y }) {
    this.x = new Axis(x);
    this.y = new Axis(y);
    this.size = this.x.count * this.y.count;
  }

  cell(x, y) {
    const [column, row] = [this.x.cell(x), this.y.cell(y)];
    return column < 0 || row < 0 ? -1 : row * this.x.count + column;
  }

  interpolate(valueOf, x, y) {
    const [west, east, across] = this.x.bracket(x);
    const [south, north, up] = this.y.bracket(y);
    const along = (row) =>
      valueOf(row * this.x.count + west) * (1 - across) + valueOf(row * this.x.count + east) * across;
    return along(south) * (1 - up) + along(north) * up;
  }

  // A map on this grid at every pair of `xs` and `ys`, one row at a time.
  resample(values, xs, ys, useRow) {
    const width = this.x.count;
    const brackets = xs.map((x) => this.x.bracket(x));
    const [west, east] = [0, 1].map((side) => Int32Array.from(brackets, (each) => each[side]));
    const across = Float32Array.from(brackets, (each) => each[2]);
    const between = new Float32Array(width);
    const row = new Float32Array(xs.length);
    ys.forEach((y, index) => {
      const [south, north, up] = this.y.bracket(y);
      for (let i = west[0], end = east.at(-1); i <= end; i++) {
        between[i] = values[south * width + i] * (1 - up) + values[north * width + i] * up;
      }
      for (let i = 0; i < row.length; i++) {
        row[i] = between[west[i]] * (1 - across[i]) + between[east[i]] * across[i];
      }
      useRow(row, index);
    });
  }
}

// A quantity through space and time: a level at every date, plus a pattern at the stored dates.
export class Field {
  static async unpack(packed) {
    const [cells, bytes] = await Promise.all([unpackIntegers(packed.cells), inflate(packed.patterns)]);
    const n = cells.length;
    const patterns = new Int16Array(bytes.length / 2);
    for (let start = 0; start < patterns.length; start += n) addPattern(patterns, start, n, bytes);
    const grid = new Grid(packed.grid);
    const slots = new Int32Array(grid.size);
    for (let slot = 0; slot < n; slot++) slots[cells[slot]] = slot;
    return Object.assign(new Field(), packed, { grid, cells, slots, patterns });
  }

  // A function from a cell to its value at that date.
  on(date) {
    const { stored } = this;
    const after = stored.findIndex((each) => each >= date);
    const before = stored[after] === date ? after : after - 1;
    const share = before === after ? 0 : (date - stored[before]) / (stored[after] - stored[before]);
    const { patterns, slots, quantum } = this;
    const [early, late] = [before * this.cells.length, after * this.cells.length];
    const level = this.levels[date];
    return (cell) =>
      level + quantum * (patterns[early + slots[cell]] * (1 - share) + patterns[late + slots[cell]] * share);
  }

  at(date, x, y) {
    return this.grid.interpolate(this.on(date), x, y);
  }

  map(date) {
    const [values, valueOf] = [new Float32Array(this.grid.size), this.on(date)];
    for (let i = 0; i < this.cells.length; i++) values[this.cells[i]] = valueOf(this.cells[i]);
    return values;
  }
}

function addPattern(patterns, start, n, bytes) {
  for (let i = 0, change = 0; i < n; i++) {
    const folded = bytes[2 * start + i] | (bytes[2 * start + n + i] << 8);
    change += (folded >> 1) ^ -(folded & 1);
    patterns[start + i] = (start ? patterns[start - n + i] : 0) + change;
  }
}

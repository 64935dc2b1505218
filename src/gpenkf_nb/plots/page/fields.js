// Grids, and estimates through time on them or at numbered places. fields.py describes a field.
import { dates, inflate, unpackIntegers } from "./content.js";

// Evenly spaced cell centres along one axis.
class Axis {
  constructor([first, step, count]) {
    const centres = Array.from({ length: count }, (_, index) => first + index * step);
    Object.assign(this, { first, step, count, centres });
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

export const CHANNELS = [0, 1, 2];
export const [MEAN, LOG_VARIANCE] = CHANNELS;
export const [LOW, HIGH, ABOVE] = [3, 4, 5]; // which not every field has

export class Field {
  static async unpack({ grid, numbers, knots, level, channels }) {
    const field = Object.assign(new Field(), { grid: grid && new Grid(grid), knots, level });
    field.numbers = await unpackIntegers(numbers);
    const count = field.numbers.length;
    field.channels = await Promise.all(
      channels.map(async (each) => ({ ...each, patterns: summed(await inflate(each.patterns), count) })),
    );
    field.slots = new Int32Array(field.grid?.size ?? (field.numbers.at(-1) ?? 0) + 1);
    field.numbers.forEach((number, slot) => (field.slots[number] = slot));
    // For each date, the knot at or before it and the next one's weight.
    let knot = 0;
    field.brackets = dates.map((_, date) => {
      if (date >= knots[knot + 1]) knot++;
      return [knot, (date - knots[knot]) / (knots[knot + 1] - knots[knot]) || 0];
    });
    return field;
  }

  holds(number) {
    return number !== undefined && this.numbers[this.slots[number]] === number;
  }

  // A function from the number of a place or a cell to its value at that date.
  on(date, channel) {
    const { slots, numbers } = this;
    const { base, quantum, patterns } = this.channels[channel];
    const [knot, share] = this.brackets[date];
    const [early, late] = [knot, knot + Math.ceil(share)].map((each) => each * numbers.length);
    const level = base + (channel === MEAN ? this.level[date] : 0);
    return (number) =>
      level + quantum * (patterns[early + slots[number]] * (1 - share) + patterns[late + slots[number]] * share);
  }

  // Add a channel's map to `values`, which are on the `target` grid.
  addTo(values, target, date, channel) {
    const [own, valueOf] = [new Float32Array(this.grid.size), this.on(date, channel)];
    for (const cell of this.numbers) own[cell] = valueOf(cell);
    this.grid.resample(own, target.x.centres, target.y.centres, (row, index) => {
      for (let i = 0, at = index * row.length; i < row.length; i++) values[at + i] += row[i];
    });
  }
}

function summed(bytes, n) {
  const patterns = new Int16Array(bytes.length / 2);
  for (let start = 0; start < patterns.length; start += n) {
    for (let i = 0, change = 0; i < n; i++) {
      const folded = bytes[2 * start + i] | (bytes[2 * start + n + i] << 8);
      change += (folded >> 1) ^ -(folded & 1);
      patterns[start + i] = (start ? patterns[start - n + i] : 0) + change;
    }
  }
  return patterns;
}

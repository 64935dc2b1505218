// What the page was given, unpacked. packing.py explains the encodings.
export const content = JSON.parse(document.getElementById("content").textContent);
export const { dates, variable } = content;
export const lastDate = dates.length - 1;

export async function inflate(text) {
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

export async function unpackTexts({ distinct, positions: packed }) {
  const positions = await unpackIntegers(packed);
  return { distinct, positions, at: (i) => distinct[positions[i]] };
}

// A function that gives so many lines from the first wanted, each a list of points.
export async function unpackLines({ x, y, lengths, unit }) {
  const [across, up, counts] = await Promise.all([x, y, lengths].map(unpackIntegers));
  let total = 0;
  const starts = Array.from(counts, (count) => (total += count) - count);
  const line = (start, length) => Array.from({ length }, (_, i) => [across[start + i] * unit, up[start + i] * unit]);
  return (first, count) => starts.slice(first, first + count).map((start, i) => line(start, counts[first + i]));
}

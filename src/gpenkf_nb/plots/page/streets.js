// The street background: Web Mercator tiles, bent onto the map's projection. Off until it is asked for.
import { content } from "./content.js";
import { Sheet, viewport } from "./sheets.js";
import { byId } from "./words.js";

const WORLD = 2 * Math.PI * 6378137;
const DEEPEST = 19;
const MOST_TILES = 200; // more would be a view past where the projection holds
const setting = (name) => document.querySelector(`meta[name="${name}"]`).content;
const streetSheet = new Sheet("streets");
let latestRequest = 0;

// OpenStreetMap's server requires a Referer, which a page opened from disk does not send.
const isRefused = () => location.protocol === "file:" && /^https?:\/\/[^/]*openstreetmap\.org\//.test(setting("street-tiles"));

export function paintStreets() {
  const request = ++latestRequest;
  const wanted = byId("streets").checked;
  const credit = byId("street-credit");
  streetSheet.canvas.hidden = !wanted || isRefused();
  byId("street-help").hidden = !wanted || !isRefused();
  credit.textContent = streetSheet.canvas.hidden ? "" : setting("street-credit");
  if (streetSheet.canvas.hidden) return;
  const view = viewport();
  const context = streetSheet.begin(view);
  const projection = proj4(content.crs, "EPSG:3857");
  const corners = [view.west, view.east].flatMap((x) => [view.south, view.north].map((y) => projection.forward([x, y])));
  const stretch = Math.hypot(corners[2][0] - corners[0][0], corners[2][1] - corners[0][1]) / (view.east - view.west);
  const zoom = Math.min(DEEPEST, Math.max(Math.round(Math.log2(WORLD / 256 / (view.metresAPixel * stretch))), 0));
  const side = WORLD / 2 ** zoom;
  const columns = corners.map(([x]) => Math.floor((WORLD / 2 + x) / side));
  const rows = corners.map(([, y]) => Math.floor((WORLD / 2 - y) / side));
  const span = (numbers) => Math.max(...numbers) - Math.min(...numbers) + 1;
  if (!(span(columns) * span(rows) <= MOST_TILES)) return;
  const onGrid = (column, row) => projection.inverse([column * side - WORLD / 2, WORLD / 2 - row * side]);
  for (let column = Math.min(...columns); column <= Math.max(...columns); column++) {
    for (let row = Math.min(...rows); row <= Math.max(...rows); row++) {
      const tile = new Image();
      tile.onload = () => request === latestRequest && paintTile(context, tile, column, row, onGrid, zoom);
      tile.onerror = () => request === latestRequest && (credit.textContent = "The street map could not be loaded.");
      tile.src = L.Util.template(setting("street-tiles"), { z: zoom, x: column, y: row, s: "a", r: "" });
    }
  }
}

// A tile that spans many kilometres is cut into pieces, each small enough to be a parallelogram.
function paintTile(context, tile, column, row, onGrid, zoom) {
  const pieces = zoom < 10 ? 8 : 1;
  const size = tile.width / pieces;
  for (let i = 0; i < pieces; i++) {
    for (let j = 0; j < pieces; j++) {
      const corner = (right, down) => onGrid(column + (i + right) / pieces, row + (j + down) / pieces);
      const [[x, y], east, south] = [corner(0, 0), corner(1, 0), corner(0, 1)];
      const overlap = 1 + 0.7 / size; // hides the seams
      context.save();
      context.transform(east[0] - x, east[1] - y, south[0] - x, south[1] - y, x, y);
      context.drawImage(tile, i * size, j * size, size, size, 0, 0, overlap, overlap);
      context.restore();
    }
  }
}

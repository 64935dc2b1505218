// The street background: Web Mercator tiles, bent onto the National Grid. Off until it is asked for.
import { Sheet, viewport } from "./sheets.js";
import { byId } from "./words.js";

const NATIONAL_GRID =
  "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy " +
  "+towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489 +units=m";
const WORLD = 2 * Math.PI * 6378137;
const MERCATOR_STRETCH = 1.64; // in the middle of England
const DEEPEST = 19;
const setting = (name) => document.querySelector(`meta[name="${name}"]`).content;
const streetSheet = new Sheet("streets");
let latestRequest = 0;

export function paintStreets() {
  const request = ++latestRequest;
  const wanted = byId("streets").checked;
  const credit = byId("street-credit");
  streetSheet.canvas.hidden = !wanted;
  credit.textContent = wanted ? setting("street-credit") : "";
  if (!wanted) return;
  const view = viewport();
  const context = streetSheet.begin(view);
  const projection = proj4(NATIONAL_GRID, "EPSG:3857");
  const zoom = Math.min(DEEPEST, Math.round(Math.log2(WORLD / 256 / (view.metresAPixel * MERCATOR_STRETCH))));
  const side = WORLD / 2 ** zoom;
  const corners = [view.west, view.east].flatMap((x) => [view.south, view.north].map((y) => projection.forward([x, y])));
  const columns = corners.map(([x]) => Math.floor((WORLD / 2 + x) / side));
  const rows = corners.map(([, y]) => Math.floor((WORLD / 2 - y) / side));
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

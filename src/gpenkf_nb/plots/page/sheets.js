// Leaflet pans and zooms, in metres. The map is painted on canvases over it.
import { content } from "./content.js";
import { sites } from "./places.js";
import { byId } from "./words.js";

export const toLatLng = ({ x, y }) => L.latLng(y, x);
export const toPoint = ({ lat, lng }) => ({ x: Math.round(lng), y: Math.round(lat) });
export const toBounds = ([west, east, south, north]) => L.latLngBounds([south, west], [north, east]);

const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
export const map = L.map("map", {
  crs: L.CRS.Simple,
  minZoom: -14,
  // At zoom z, a pixel is 2^-z metres.
  maxZoom: Math.min(1, -Math.log2(content.grid.x[1] / (sites.xs.length ? 500 : 200))),
  zoomSnap: 0,
  wheelPxPerZoomLevel: 70,
  zoomAnimation: !still,
  zoomControl: false,
  attributionControl: false,
  trackResize: false,
});
L.control.zoom({ position: "topright" }).addTo(map);
if (content.crs) L.control.scale({ position: "bottomright", imperial: false }).addTo(map);
byId("map").style.background = content.colours.sea;

// What is on view, and a margin that a drag can uncover.
export function viewport(margin = 0) {
  const bounds = map.getBounds().pad(margin);
  const [west, east, south, north] = [bounds.getWest(), bounds.getEast(), bounds.getSouth(), bounds.getNorth()];
  return { bounds, west, east, south, north, metresAPixel: 2 ** -map.getZoom() };
}

const MOST_PIXELS = 5e6;

export class Sheet {
  constructor(className) {
    this.canvas = Object.assign(document.createElement("canvas"), { className });
    this.overlay = L.svgOverlay(this.canvas, toBounds(content.frame)).addTo(map);
  }

  // A blank context over `view`, on which one draws in metres.
  begin(view, density = devicePixelRatio) {
    const [across, up] = [view.east - view.west, view.north - view.south];
    const scale = Math.min(density / view.metresAPixel, Math.sqrt(MOST_PIXELS / (across * up)));
    const { canvas } = this;
    [canvas.width, canvas.height] = [across, up].map((metres) => Math.max(1, Math.round(metres * scale)));
    this.overlay.setBounds(view.bounds);
    const context = canvas.getContext("2d");
    context.scale(canvas.width / across, -canvas.height / up);
    context.translate(-view.west, -view.north);
    context.lineJoin = "round";
    return context;
  }
}

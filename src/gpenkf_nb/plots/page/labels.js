// Place names that suit the zoom, and the markers of chosen places.
import { isNetwork, places, site, sites } from "./places.js";
import { map, toLatLng, viewport } from "./sheets.js";
import { byId, element } from "./words.js";

// For each kind: how many pixels across a place must be to be named, and its font in page.css.
const STYLES = {
  city: { from: 2, to: 2500, font: "700 14px" },
  town: { from: 7, to: Infinity, font: "600 13px" },
  village: { from: 16, to: Infinity, font: "500 12px" },
  district: { from: 170, to: 2500, font: "600 15px" /* as wide as its spaced capitals */ },
  ward: { from: 80, to: Infinity, font: "italic 11px" },
  site: { from: 0, to: Infinity, font: "10.5px" },
};
const SITES_BELOW = 2.2; // metres a pixel
const MOST_NAMED = 300;
const nameGroup = L.layerGroup().addTo(map);
const markerGroup = L.layerGroup().addTo(map);
const ruler = element("canvas").getContext("2d");
const { fontFamily } = getComputedStyle(document.body);

function widthOf({ name, kind }) {
  ruler.font = `${STYLES[kind].font} ${fontFamily}`;
  return ruler.measureText(name).width;
}

function addMarker(group, place, text, className, size) {
  const icon = L.divIcon({ html: element("span", text), className, iconSize: [size, size] });
  L.marker(toLatLng(place), { icon, interactive: false, keyboard: false, zIndexOffset: 1000 * size }).addTo(group);
}

function* candidates({ west, east, south, north, metresAPixel }) {
  const inside = (x, y) => x > west && x < east && y > south && y < north;
  for (const place of places) {
    const [style, pixels] = [STYLES[place.kind], place.size / metresAPixel];
    if (style && pixels >= style.from && pixels <= style.to && inside(place.x, place.y)) yield place;
  }
  if (!isNetwork && metresAPixel > SITES_BELOW) return;
  const { xs, ys } = sites;
  const onView = [];
  for (let i = 0; i < xs.length; i++) if (inside(xs[i], ys[i])) onView.push(i);
  // The names of a dense network would hide its map.
  if (!isNetwork || onView.length <= MOST_NAMED) yield* onView.map(site);
}

// The boxes that controls cover, in the map's own pixels.
function covered() {
  const origin = byId("map").getBoundingClientRect();
  return [...document.querySelectorAll("#tools, #stage .simulated, .leaflet-control")].map((control) => {
    const { left, top, right, bottom } = control.getBoundingClientRect();
    return L.bounds([left - origin.left, top - origin.top], [right - origin.left, bottom - origin.top]);
  });
}

export function drawNames(marked) {
  const box = (place, across, up, raised = 0) => {
    const centre = map.latLngToContainerPoint(toLatLng(place)).subtract([0, raised]);
    return L.bounds(centre.subtract([across, up]), centre.add([across, up]));
  };
  const whole = L.bounds([0, 0], map.getSize());
  const taken = [...covered(), ...marked.flatMap(({ place }) => [box(place, 8, 8), box(place, 36, 4, 24)])];
  const named = new Set();
  const air = map.getSize().x < 500 ? 6 : 14;
  nameGroup.clearLayers();
  for (const place of candidates(viewport())) {
    const half = widthOf(place) / 2;
    const gap = place.kind === "site" ? 8 : air;
    const [own, room] = [box(place, half, 8), box(place, half + gap, 8 + gap)];
    if (named.has(place.name) || !whole.contains(own) || taken.some((other) => other.intersects(room))) continue;
    taken.push(own);
    named.add(place.name);
    addMarker(nameGroup, place, place.name, `name ${place.kind}`, 0);
  }
}

export function drawMarkers(markers) {
  markerGroup.clearLayers();
  for (const { place, text, role } of markers) addMarker(markerGroup, place, text, `marker ${role}${place.outline ? " area" : ""}`, 15);
}

// The page's state, the controls that change it, and the drawing that follows.
import { drawCard } from "./card.js";
import { onChartDrag } from "./chart.js";
import { content } from "./content.js";
import { grid, historyOf, kinds } from "./estimates.js";
import { drawMarkers, drawNames } from "./labels.js";
import { layers, readingAt } from "./layers.js";
import { drawLegend } from "./legend.js";
import { readLink, writeLink } from "./link.js";
import { limitsOnView, paintSetting, paintSurface, showsDots } from "./painting.js";
import { boundsOf, describe, isNetwork } from "./places.js";
import { startSearch } from "./search.js";
import { map, toLatLng, toPoint, viewport } from "./sheets.js";
import { paintStreets } from "./streets.js";
import { drawTimeline, inOrder, isPlaying, play, stop } from "./timeline.js";
import { byId, element } from "./words.js";

const state = readLink();
let [drawDue, viewChanged, linkTimer] = [false, true, 0];
let pointer = null; // the mouse, in the map's pixels

// A dragged slider asks for many maps. Only the latest is drawn.
function update(changes = {}) {
  Object.assign(state, changes);
  Object.assign(state, inOrder(state, changes));
  if (!drawDue) requestAnimationFrame(draw);
  drawDue = true;
}

function pause(changes) {
  stop();
  update(changes);
}

function mark(changes) {
  viewChanged = true;
  update(changes);
}

function draw() {
  drawDue = false;
  const { locks } = state;
  const layer = layers[state.layer];
  const [values, mapped] = [layer.values(state), layer.mapped(state)];
  const limits = locks?.[state.layer] ?? limitsOnView(values, mapped);
  // Each layer has its own scale, so each keeps the colours with which it is first seen locked.
  if (locks) locks[state.layer] = limits;
  const classes = limits ? layer.classes(limits, !isPlaying() || Boolean(locks)) : { edges: [], fills: [] };
  byId("layers").elements.layer.value = state.layer;
  byId("type").value = state.kind.key;
  drawLegend(layer, classes, state);
  drawTimeline(state);
  const marked = ["pinned", "chosen"].filter((role) => state[role]).map((role) => ({ role, place: state[role] }));
  if (viewChanged) {
    paintSetting(marked);
    paintStreets();
    drawNames(marked);
    viewChanged = false;
  }
  paintSurface(values, mapped, classes, isPlaying());
  drawMarkers(marked.map((each) => ({ ...each, text: readingAt(state, each.place) })));
  drawCard(state);
  drawTooltip();
  // Browsers refuse a page that rewrites its address many times a second.
  clearTimeout(linkTimer);
  if (document.body.dataset.ready) linkTimer = setTimeout(() => writeLink(state), 120);
  document.body.dataset.ready = "true";
}

const SNAP_PIXELS = 7;
const placeUnder = (latLng) => describe(toPoint(latLng), showsDots() ? SNAP_PIXELS * viewport().metresAPixel : 0);

function drawTooltip() {
  const [tip, place] = [byId("hover"), pointer && placeUnder(map.containerPointToLatLng(pointer))];
  tip.hidden = !place || !historyOf(state.kind, place).on(state.date);
  if (tip.hidden) return;
  tip.replaceChildren(element("b", readingAt(state, place)), place.name);
  const flipped = pointer.x + tip.offsetWidth + 20 > map.getSize().x;
  tip.style.left = `${pointer.x + (flipped ? -14 - tip.offsetWidth : 14)}px`;
  tip.style.top = `${Math.min(pointer.y + 14, map.getSize().y - tip.offsetHeight)}px`;
}

function point(event) {
  const hovering = event.type === "pointermove" && event.pointerType === "mouse" && !event.buttons;
  pointer = hovering && !event.target.closest(".leaflet-control") ? map.mouseEventToContainerPoint(event) : null;
  drawTooltip();
}

// Leaflet reports these moves as it does the reader's own.
let framing = false;

function showView() {
  const { view } = state;
  const size = map.getSize();
  const zoomFor = (across, up) => Math.log2(Math.min(size.x / across, size.y / up));
  const [west, east, south, north] = content.frame;
  const whole = zoomFor(1.06 * (east - west), 1.06 * (north - south));
  framing = true;
  map.options.minZoom = Math.min(whole - 0.4, map.getMaxZoom());
  const centre = view ? { x: view[0], y: view[1] } : { x: (west + east) / 2, y: (south + north) / 2 };
  map.setView(toLatLng(centre), view ? zoomFor(view[2], view[2]) : whole, { reset: true });
  framing = false;
}

function boundsToShow(place) {
  if (place.outline) return boundsOf(place);
  const around = place.kind !== "site" ? 14 * Math.min(grid.x.step, 1500) : isNetwork ? 30 * grid.x.step : 1000;
  const half = 0.4 * Math.max(2 * place.size, around);
  return [place.x - half, place.x + half, place.y - half, place.y + half];
}

// A pinned place stays on view. After a search that finds nothing, no place is chosen.
function goTo(place) {
  mark({ chosen: place });
  if (!place) return;
  const bounds = [place, state.pinned].filter(Boolean).map(boundsToShow);
  const [west, east, south, north] = [Math.min, Math.max, Math.min, Math.max].map((end, side) => end(...bounds.map((each) => each[side])));
  state.view = [(west + east) / 2, (south + north) / 2, 1.25 * Math.max(east - west, north - south)].map(Math.round);
  showView();
}

function noteView() {
  if (framing) return mark();
  const { west, east, south, north } = viewport();
  mark({ view: [(west + east) / 2, (south + north) / 2, Math.min(east - west, north - south)].map(Math.round) });
}

// The search box must not go on naming a place that is no longer chosen.
function choose(changes) {
  byId("search").value = "";
  mark(changes);
}

// A button that hides itself hands the keyboard on.
function pressed(id, changes) {
  byId(id).addEventListener("click", () => {
    choose(changes());
    byId("map").focus({ preventScroll: true });
  });
}

map.on({ moveend: noteView, click: ({ latlng }) => choose({ chosen: placeUnder(latlng) }) });
for (const type of ["pointermove", "pointerdown", "pointerleave"]) byId("map").addEventListener(type, point);
byId("map").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target === byId("map")) choose({ chosen: placeUnder(map.getCenter()) });
});
byId("layers").addEventListener("change", ({ target }) => pause({ layer: target.value }));
byId("type").addEventListener("change", ({ target }) => update({ kind: kinds[target.selectedIndex] }));
byId("lock").addEventListener("change", ({ target }) => update({ locks: target.checked ? {} : null }));
byId("streets").addEventListener("change", paintStreets);
byId("date").addEventListener("input", ({ target }) => pause({ date: target.valueAsNumber }));
byId("since").addEventListener("input", ({ target }) => pause({ since: target.valueAsNumber }));
byId("play").addEventListener("click", () => (isPlaying() ? pause() : play(state, update)));
byId("whole").addEventListener("click", () => {
  state.view = null;
  showView();
});
pressed("pin", () => ({ pinned: state.chosen, chosen: null }));
pressed("unpin", () => ({ pinned: null }));
pressed("clear", () => ({ chosen: null }));
addEventListener("hashchange", () => {
  stop();
  choose(readLink());
  showView();
});
onChartDrag((date) => pause({ date }));
startSearch(goTo);
new ResizeObserver(() => {
  framing = true;
  map.invalidateSize({ pan: false });
  showView();
}).observe(byId("map"));

document.documentElement.style.setProperty("--land", content.colours.land);
update({ layer: state.layer });
showView();

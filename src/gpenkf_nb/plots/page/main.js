// The page's state, the controls that change it, and the drawing that follows.
import { drawCard } from "./card.js";
import { onChartDrag } from "./chart.js";
import { content, dates, lastDate } from "./content.js";
import { drawMarkers, drawNames } from "./labels.js";
import { layers, readingAt } from "./layers.js";
import { readLink, writeLink } from "./link.js";
import { limitsOnView, paintSetting, paintSurface, showsDots } from "./painting.js";
import { describe } from "./places.js";
import { grid, hasPrice, types } from "./prices.js";
import { startSearch } from "./search.js";
import { map, toLatLng, toPoint, viewport } from "./sheets.js";
import { paintStreets } from "./streets.js";
import { byId, dateTicks, element, shortDate } from "./words.js";

const state = readLink();
const wide = matchMedia("(min-width: 860px)");
const PLAY_SECONDS = 20;
const SLOWEST_STEP_SECONDS = 0.6;
let limits = [0, 1];
let playing = null;
let [drawDue, viewChanged, linkTimer] = [false, true, 0];

// A dragged slider asks for many maps. Only the latest is drawn.
function update(changes = {}) {
  Object.assign(state, changes);
  if (!drawDue) requestAnimationFrame(draw);
  drawDue = true;
}

function draw() {
  drawDue = false;
  const layer = layers[state.layer];
  const [values, priced] = [layer.values(state), layer.priced(state)];
  const fitted = state.lock ?? limitsOnView(values, priced);
  limits = fitted ?? limits;
  // Rounded edges would make the colours jump about in play.
  const classes = layer.classes(limits, !playing || Boolean(state.lock));
  drawLegend(layer, fitted ? classes : { edges: [], fills: [] });
  drawControls();
  const roles = ["pinned", "chosen"].filter((role) => state[role]);
  if (viewChanged) {
    paintSetting();
    paintStreets();
    drawNames(roles.map((role) => state[role]));
    viewChanged = false;
  }
  paintSurface(values, priced, classes, Boolean(playing));
  drawMarkers(roles.map((role) => ({ role, place: state[role], text: readingAt(state, state[role]) })));
  drawCard(state);
  // Browsers refuse a page that rewrites its address many times a second.
  clearTimeout(linkTimer);
  if (document.body.dataset.ready) linkTimer = setTimeout(() => writeLink(state), 120);
  document.body.dataset.ready = "true";
}

function drawLegend(layer, { edges, fills }) {
  byId("legend-title").textContent = layer.title(state);
  byId("filling-in").hidden = state.layer !== "change" || Math.min(state.since, state.date) >= content.settled;
  const labels = edges.map(layer.edgeLabel);
  const crowded = 7.2 * Math.max(...labels.map((label) => label.length)) > byId("ramp").clientWidth / fills.length;
  const swatches = fills.map((fill, i) => {
    const swatch = element("div");
    swatch.style.background = fill;
    if (labels[i] && !(crowded && i % 2)) swatch.append(element("span", labels[i]));
    return swatch;
  });
  byId("ramp").replaceChildren(...swatches);
  document.querySelector(".dots").hidden = !showsDots();
}

function drawControls() {
  const comparing = state.layer === "change";
  byId("layers").elements.layer.value = state.layer;
  byId("type").value = state.type.key;
  byId("lock").checked = Boolean(state.lock);
  byId("since").hidden = byId("since-label").hidden = !comparing;
  for (const [id, word] of [["since", "From "], ["date", "to "]]) {
    const { label } = dates[state[id]];
    byId(id).value = state[id];
    byId(id).setAttribute("aria-valuetext", label);
    byId(`${id}-label`).textContent = wide.matches ? (comparing ? word : "") + label : shortDate(state[id]);
  }
  byId("play").classList.toggle("playing", Boolean(playing));
  byId("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  byId("reading").setAttribute("aria-live", playing ? "off" : "polite");
  // A period without sales has no map, so two years may lie close together on the slider.
  const room = Math.floor(byId("years").clientWidth / 40);
  let previous = -Infinity;
  const apart = ({ date }) => {
    if (date - previous < (0.7 * lastDate) / room) return false;
    previous = date;
    return true;
  };
  const ticks = dateTicks(room).filter(apart).map(({ date, label }) => {
    const tick = element("span", label);
    tick.style.left = `${(100 * date) / lastDate}%`;
    return tick;
  });
  byId("years").replaceChildren(...ticks);
}

function play() {
  const from = state.date < lastDate ? state.date : state.layer === "change" ? state.since : 0;
  const [began, step] = [performance.now(), 1000 * Math.min(PLAY_SECONDS / lastDate, SLOWEST_STEP_SECONDS)];
  playing = setInterval(() => {
    const date = Math.min(from + Math.round((performance.now() - began) / step), lastDate);
    if (date === lastDate) pause();
    update({ date });
  }, step);
  update({ date: from });
}

function pause(changes) {
  clearInterval(playing);
  playing = null;
  update(changes);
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

function mark(changes) {
  viewChanged = true;
  update(changes);
}

function goTo(place) {
  const across = Math.max(2 * place.size, place.kind === "postcode" ? 1000 : 14 * Math.min(grid.x.step, 1500));
  mark({ chosen: place, view: [place.x, place.y, Math.round(across)] });
  showView();
}

function pick(latLng) {
  mark({ chosen: describe(toPoint(latLng)) });
}

function hover({ latlng, containerPoint, originalEvent }) {
  const [tip, point] = [byId("hover"), toPoint(latlng)];
  const byMouse = matchMedia("(hover: hover)").matches && !originalEvent.buttons;
  tip.hidden = !byMouse || !hasPrice(state.type, state.date, point);
  if (tip.hidden) return;
  tip.replaceChildren(element("b", readingAt(state, point)), describe(point).name);
  const flipped = containerPoint.x + tip.offsetWidth + 20 > map.getSize().x;
  tip.style.left = `${containerPoint.x + (flipped ? -14 - tip.offsetWidth : 14)}px`;
  tip.style.top = `${Math.min(containerPoint.y + 14, map.getSize().y - tip.offsetHeight)}px`;
}

function noteView() {
  if (framing) return mark();
  const { west, east, south, north } = viewport();
  mark({ view: [(west + east) / 2, (south + north) / 2, Math.min(east - west, north - south)].map(Math.round) });
}

// A button that hides itself hands the keyboard on.
function pressed(id, changes) {
  byId(id).addEventListener("click", () => {
    mark(changes());
    byId("map").focus({ preventScroll: true });
  });
}

map.on({ moveend: noteView, click: ({ latlng }) => pick(latlng), mousemove: hover });
map.on("mouseout movestart click", () => (byId("hover").hidden = true));
byId("map").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target === byId("map")) pick(map.getCenter());
});
byId("layers").addEventListener("change", ({ target }) => update({ layer: target.value, lock: null }));
byId("type").addEventListener("change", ({ target }) => update({ type: types[target.selectedIndex] }));
byId("lock").addEventListener("change", ({ target }) => update({ lock: target.checked ? limits : null }));
byId("streets").addEventListener("change", paintStreets);
byId("date").addEventListener("input", ({ target }) => pause({ date: target.valueAsNumber }));
byId("since").addEventListener("input", ({ target }) => pause({ since: target.valueAsNumber }));
byId("play").addEventListener("click", () => (playing ? pause() : play()));
byId("whole").addEventListener("click", () => {
  state.view = null;
  showView();
});
pressed("pin", () => ({ pinned: state.chosen, chosen: null }));
pressed("unpin", () => ({ pinned: null }));
pressed("clear", () => ({ chosen: null }));
addEventListener("hashchange", () => {
  pause(readLink());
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
showView();

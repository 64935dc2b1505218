// The key to the colours, and their lock.
import { content } from "./content.js";
import { showsDots } from "./painting.js";
import { byId, element } from "./words.js";

export function drawLegend(layer, { edges, fills }, state) {
  byId("legend-title").textContent = layer.title(state);
  byId("filling-in").hidden = state.layer !== "change" || state.since >= content.settled;
  const labels = edges.map(layer.edgeLabel);
  const crowded = 6.6 * Math.max(...labels.map((label) => label.length)) > byId("ramp").clientWidth / fills.length;
  const swatches = fills.map((fill, i) => {
    const swatch = element("div");
    swatch.style.background = fill;
    if (labels[i] && !(crowded && i % 2)) swatch.append(element("span", labels[i]));
    return swatch;
  });
  byId("ramp").replaceChildren(...swatches);
  document.querySelector(".dots").hidden = !showsDots();
  byId("lock").checked = Boolean(state.locks);
  const status = state.locks ? "Locked" : "Unlocked";
  if (byId("lock-status").textContent !== status) byId("lock-status").textContent = status;
}

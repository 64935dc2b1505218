// The search box and its list of matches.
import { find, nearestSpellings } from "./finding.js";
import { sites, whereabouts } from "./places.js";
import { byId, element } from "./words.js";

export function startSearch(choose) {
  const [box, list, notice] = ["search", "matches", "no-match"].map(byId);
  let matches = [];
  let active = -1;

  function show(found, highlighted = -1, message = "") {
    [matches, active] = [found, highlighted];
    list.replaceChildren(...found.map(option));
    list.hidden = !found.length;
    notice.textContent = message;
    box.setAttribute("aria-expanded", found.length > 0);
    box.setAttribute("aria-activedescendant", active < 0 ? "" : `match-${active}`);
  }

  function option(place, index) {
    const item = element("li", `${place.name} `);
    item.append(element("small", whereabouts(place)));
    item.id = `match-${index}`;
    item.setAttribute("role", "option");
    item.setAttribute("aria-selected", index === active);
    item.addEventListener("click", () => pick(place));
    return item;
  }

  function pick(place) {
    box.value = place.name;
    show([]);
    // A phone's keyboard would cover the answer.
    if (matchMedia("(pointer: coarse)").matches) box.blur();
    choose(place.parent ? { ...place.parent, standsFor: place.name } : place);
  }

  // No spelling is highlighted, so that Enter cannot take a guess for an answer.
  function look() {
    const [text, found] = [box.value.trim(), find(box.value)];
    if (found.length || text.length < 2) return show(found, found.length ? 0 : -1);
    const spellings = nearestSpellings(text);
    const unknown = `No place${sites.noun && ` or ${sites.noun}`} called “${text}” is known on this map.`;
    show(spellings, -1, unknown + (spellings.length ? " Did you mean:" : ""));
  }

  box.addEventListener("input", look);
  box.addEventListener("focus", () => box.select());
  box.addEventListener("blur", () => show([]));
  list.addEventListener("mousedown", (event) => event.preventDefault());
  box.addEventListener("keydown", (event) => {
    const next = { ArrowDown: active + 1, ArrowUp: Math.max(active, 0) + matches.length - 1 }[event.key];
    if (event.key === "Escape") show([]);
    if (next === undefined || !matches.length) return;
    event.preventDefault();
    show(matches, next % matches.length, notice.textContent);
  });
  byId("finder").addEventListener("submit", (event) => {
    event.preventDefault();
    if (!matches.length) look();
    if (active >= 0) pick(matches[active]);
    else if (notice.textContent) choose(null);
  });
}

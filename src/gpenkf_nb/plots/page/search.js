// The search box and its list of matches.
import { find } from "./places.js";
import { byId, element } from "./words.js";

export function startSearch(choose) {
  const [box, list, notice] = ["search", "matches", "no-match"].map(byId);
  let matches = [];
  let active = 0;

  function show(found, highlighted = 0) {
    [matches, active] = [found, highlighted];
    list.replaceChildren(...found.map(option));
    list.hidden = !found.length;
    notice.textContent = "";
    box.setAttribute("aria-expanded", found.length > 0);
    box.setAttribute("aria-activedescendant", found.length ? `match-${active}` : "");
  }

  function option(place, index) {
    const item = element("li", `${place.name} `);
    const kind = /ward|district|sector/.test(place.kind) ? place.kind : "";
    item.append(element("small", [kind, place.within].filter(Boolean).join(", ")));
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
    choose(place);
  }

  function look() {
    show(find(box.value));
    if (!matches.length && box.value.trim().length > 1) {
      notice.textContent = `No place or postcode on this map matches “${box.value.trim()}”.`;
    }
  }

  box.addEventListener("input", look);
  box.addEventListener("focus", () => box.select());
  box.addEventListener("blur", () => show([]));
  list.addEventListener("mousedown", (event) => event.preventDefault());
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: matches.length - 1 }[event.key];
    if (event.key === "Escape") show([]);
    if (step === undefined || !matches.length) return;
    event.preventDefault();
    show(matches, (active + step) % matches.length);
  });
  byId("finder").addEventListener("submit", (event) => {
    event.preventDefault();
    if (!matches.length) look();
    if (matches.length) pick(matches[active]);
  });
}

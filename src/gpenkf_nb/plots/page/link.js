// The view as the URL's fragment. A part that is missing or makes no sense takes its default.
import { content, dates, lastDate } from "./content.js";
import { layers } from "./layers.js";
import { describe } from "./places.js";
import { types } from "./prices.js";

export function readLink() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const numbers = (name, count) => {
    const found = (parts.get(name) ?? "").split(",").map(parseFloat);
    return found.length === count && found.every((each) => Math.abs(each) < 1e7) ? found : null;
  };
  const dateOf = (name, usual) => {
    const key = parts.get(name);
    const found = dates.findLastIndex((date) => date.key === key || date.key.startsWith(`${key}-`));
    return found < 0 ? usual : found;
  };
  const placeOf = (name) => {
    const found = numbers(name, 2);
    return found && describe({ x: found[0], y: found[1] });
  };
  const offered = Object.keys(layers).filter((name) => document.querySelector(`#layers [value=${name}]`));
  const [view, lock] = [numbers("view", 3), numbers("lock", 2)];
  const date = dateOf("date", lastDate);
  return {
    layer: offered.find((name) => name === parts.get("layer")) ?? "price",
    type: types.find((type) => type.key === parts.get("type")) ?? types[0],
    date,
    since: dateOf("since", content.baseline),
    chosen: placeOf("at"),
    pinned: placeOf("pin"),
    lock: lock && lock[0] <= lock[1] && lock.every((each) => Math.abs(each) < 30) ? lock : null,
    view: view?.[2] > 0 ? view : null,
  };
}

// `view` is the centre, and the metres across the map's shorter side, so that it suits any screen.
export function writeLink({ layer, type, date, since, chosen, pinned, lock, view }) {
  const parts = {
    layer,
    type: type.key,
    date: dates[date].key,
    since: since !== content.baseline && dates[since].key,
    at: chosen && [chosen.x, chosen.y],
    pin: pinned && [pinned.x, pinned.y],
    lock: lock?.map((limit) => limit.toFixed(4)),
    view,
  };
  const given = Object.entries(parts).filter(([, value]) => value);
  history.replaceState(null, "", `#${given.map((part) => part.join("=")).join("&")}`);
}

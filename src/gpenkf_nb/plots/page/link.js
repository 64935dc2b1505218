// The view as the URL's fragment. A part that is missing or makes no sense takes its default.
import { content, dates, lastDate, variable } from "./content.js";
import { kinds } from "./estimates.js";
import { layers } from "./layers.js";
import { placeAt } from "./places.js";

export function readLink() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const numbers = (name, count, most = 1e8) => {
    const found = (parts.get(name) ?? "").split(",").map(parseFloat);
    return found.length === count && found.every((each) => Math.abs(each) < most) ? found : null;
  };
  const dateOf = (name, usual) => {
    const given = parts.get(name);
    const found = dates.findLastIndex(({ key }) => key === given || key.startsWith(`${given}-`) || key.startsWith(`${given}T`));
    return found < 0 ? usual : found;
  };
  const placeOf = (name) => {
    const found = numbers(name, 2);
    return found && placeAt({ x: found[0], y: found[1] }, parts.get(`${name}-name`));
  };
  const offered = Object.keys(layers).filter((name) => document.querySelector(`#layers [value=${name}]`));
  const layer = offered.find((name) => name === parts.get("layer")) ?? "value";
  const [view, lock] = [numbers("view", 3), numbers("lock", 2, variable.log ? 30 : 1e30)];
  const ends = [dateOf("since", content.baseline), dateOf("date", lastDate)];
  const [since, date] = layer === "change" ? ends.sort((a, b) => a - b) : ends;
  return {
    layer,
    kind: kinds.find(({ key }) => key === parts.get("type")) ?? kinds[0],
    date,
    since,
    chosen: placeOf("at"),
    pinned: placeOf("pin"),
    locks: lock && lock[0] <= lock[1] ? { [layer]: lock } : null,
    view: view?.[2] > 0 ? view : null,
  };
}

// `view` is the centre, and the metres across the map's shorter side, so that it suits any screen.
export function writeLink({ layer, kind, date, since, chosen, pinned, locks, view }) {
  const parts = {
    layer: layer === "value" && !(variable.name in layers) ? variable.name : layer,
    type: kinds.length > 1 && kind.key,
    date: dates[date].key,
    since: since !== content.baseline && dates[since].key,
    at: chosen && [chosen.x, chosen.y],
    "at-name": chosen?.kind && chosen.name,
    pin: pinned && [pinned.x, pinned.y],
    "pin-name": pinned?.kind && pinned.name,
    lock: locks?.[layer],
    view,
  };
  const given = Object.entries(parts).filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(given)}`.replaceAll("%2C", ","));
}

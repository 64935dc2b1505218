// The sliders for the two dates, and play.
import { content, dates, lastDate } from "./content.js";
import { byId, dateTicks, element, sentence } from "./words.js";

const wide = matchMedia("(min-width: 860px)");
const PLAY_SECONDS = 20;
const SLOWEST_STEP_SECONDS = 0.6;
let playing = null;

export const isPlaying = () => Boolean(playing);

// A change runs forwards. Whichever date was moved stops short of the other.
export function inOrder({ layer, since, date }, changes) {
  if (layer !== "change" || since < date) return {};
  if ("layer" in changes) return { since: date > content.baseline ? content.baseline : 0, date: Math.max(date, 1) };
  return "since" in changes ? { since: date - 1 } : { date: since + 1 };
}

export function play(state, update) {
  const from = state.date < lastDate ? state.date : state.layer === "change" ? state.since + 1 : 0;
  const [began, step] = [performance.now(), 1000 * Math.min(PLAY_SECONDS / lastDate, SLOWEST_STEP_SECONDS)];
  playing = setInterval(() => {
    const date = Math.min(from + Math.round((performance.now() - began) / step), lastDate);
    if (date === lastDate) stop();
    update({ date });
  }, step);
  update({ date: from });
}

export function stop() {
  clearInterval(playing);
  playing = null;
}

export function drawTimeline(state) {
  const comparing = state.layer === "change";
  byId("since").hidden = byId("since-label").hidden = !comparing;
  for (const [id, word] of [["since", "From"], ["date", "to"]]) {
    const { label, short } = dates[state[id]];
    byId(id).value = state[id];
    byId(id).setAttribute("aria-valuetext", label);
    const written = wide.matches && label.length < 20 ? label : short;
    byId(`${id}-label`).textContent = comparing && wide.matches ? `${word} ${written}` : sentence(written);
  }
  byId("play").classList.toggle("playing", isPlaying());
  byId("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  byId("reading").setAttribute("aria-live", playing ? "off" : "polite");
  // A period without data has no map, so two years may lie close together on the slider.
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

// The figures and the chart for the chosen place, the pinned one and the whole map.
import { drawChart } from "./chart.js";
import { content, dates, lastDate } from "./content.js";
import { growth, hindsightRemark } from "./growth.js";
import { estimate, hasPrice, wholeMapPrice } from "./prices.js";
import { byId, element, poundRange, pounds, shortDate, signedPercent } from "./words.js";

function seriesOf({ type, chosen, pinned }) {
  const through = (place, role) => ({ role, place, points: dates.map((_, date) => estimate(type, date, place)) });
  const whole = dates.map((_, date) => wholeMapPrice(type, date)).map((price) => price && { price });
  return [
    chosen && through(chosen, "chosen"),
    pinned && through(pinned, "pinned"),
    { role: "whole", place: { name: "Whole map" }, points: whole },
  ].filter(Boolean);
}

function remarkOn({ role, place, points }, { type, date }) {
  if (!type.priced[date]) return "Too few homes of this type had been sold by then.";
  if (role === "whole") return "Search, or pick a place on the map, to see its own price.";
  if (!points[date]) {
    return hasPrice(type, lastDate, place) ? "No home near here had been sold by then." : "No sale in the data is near here.";
  }
  if (role === "pinned") return "Pinned. Now pick a second place to compare.";
  return points[date].thin ? "Few sales bear on this price, so treat it as rough." : "";
}

export function drawCard(state) {
  const { type, date, since, chosen, pinned } = state;
  const series = seriesOf(state);
  const { role, place, points } = series[0];
  const found = points[date];
  // Only the layer of change carries the warning that an unsettled map needs.
  const fair = since >= content.settled || state.layer === "change";
  const compared = content.dated && fair && since < date && found;
  const share = compared ? growth(type, since, date, role === "whole" ? null : place) : null;
  const texts = {
    place: `${place.name} `,
    home: `Typical ${type.noun}${type.facts}, ${dates[date].label}`,
    price: found ? pounds(found.price) : "No price",
    change: share === null ? "" : `${signedPercent(share)} since ${shortDate(since)}${hindsightRemark}`,
    remark: remarkOn(series[0], state),
    "typical-range": found?.typical ? poundRange(found.typical) : "",
    "sale-range": found?.sale ? poundRange(found.sale) : "",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("place").append(element("small", place.within ?? ""));
  byId("reading").className = role;
  byId("ranges").hidden = !found?.typical;
  drawChart(series, state);
  byId("series").replaceChildren(...(series.length > 1 ? series.map((each) => keyLine(each, date)) : []));
  byId("pin").hidden = byId("clear").hidden = !chosen;
  byId("unpin").hidden = !pinned;
}

function keyLine({ role, place, points }, date) {
  const line = element("li", "", role);
  line.append(element("span", place.name), element("b", points[date] ? pounds(points[date].price) : "No price"));
  return line;
}

// The table of all UEs, and the chosen one's delay distributions.

import { byId, make, percent, say } from "./elements.js";
import { drawDelays } from "./plots.js";

const text = (content) => make("td", { textContent: content ?? "–" });
const number = (content) => make("td", { className: "number", textContent: content ?? "–" });

function nameOf({ model, direction, measure }) {
  return `${[model, model !== "ping" && direction].filter(Boolean).join(" ")}, ${measure}`;
}

export function showUsers({ ue, users: { seconds, fairness, rows } }) {
  const index = fairness === null ? "unknown (it needs saturated flows)" : fairness.toFixed(3);
  say("fairness", `fairness ${index}, over ${seconds.toFixed(1)} s of air`);
  const decades = decadesOf(rows.flatMap((row) => row.delays.flatMap((delay) => delay.box_ms)));
  const ticks = decades.map((power) => (power < 3 ? `${10 ** power} ms` : `${10 ** (power - 3)} s`));
  const scale = make("div");
  scale.append(...ticks.map((tick) => make("span", { textContent: tick })));
  byId("scale").replaceChildren(scale);
  byId("users").replaceChildren(...rows.flatMap((row) => linesOf(row, row.name === ue, decades)));

  const delays = rows.find((row) => row.name === ue)?.delays ?? [];
  say("delay-about", delays.length ? `of ${ue}` : `${ue} has had no traffic`);
  drawDelays(delays.map((delay) => ({ name: nameOf(delay), curve: delay.curve })));
}

// The powers of ten that enclose these milliseconds. Anything under 1 ms is drawn there.
function decadesOf(values) {
  if (!values.length) return [];
  const powers = values.map((ms) => Math.log10(Math.max(ms, 1)));
  const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
  return Array.from({ length: high - low + 1 }, (_, step) => low + step);
}

// A line for each of the UE's distributions, and one if it has none.
function linesOf({ name, relay, goodput_mbps: { down, up }, air_share: share, delays }, isChosen, decades) {
  return (delays.length ? delays : [null]).map((delay, place) => {
    const line = make("tr");
    line.classList.toggle("chosen", isChosen);
    if (place === 0) {
      const rates = [down, up].map((mbps) => mbps?.toFixed(3) ?? "–").join(", ");
      const cells = [text(name), text(relay), number(rates), number(share === null ? null : percent(share))];
      line.append(...cells.map((cell) => Object.assign(cell, { rowSpan: delays.length || 1 })));
      line.classList.add("first");
    }
    const { median, p99 } = delay?.delay_ms ?? {};
    line.append(text(delay && nameOf(delay)), boxOf(delay?.box_ms ?? [], decades));
    line.append(number(median?.toFixed(0)), number(p99?.toFixed(0)));
    return line;
  });
}

function boxOf(percentiles, decades) {
  const place = (ms) => (100 * (Math.log10(Math.max(ms, 1)) - decades[0])) / (decades.length - 1);
  const [least, lower, median, upper, most] = percentiles.map(place);
  const spans = { all: [least, most], quartiles: [lower, upper], median: [median, median] };
  const [cell, box] = [make("td"), make("div", { className: "box" })];
  for (const [className, [from, to]] of percentiles.length ? Object.entries(spans) : []) {
    const part = box.appendChild(make("i", { className }));
    Object.assign(part.style, { left: `${from}%`, width: `${to - from}%` });
  }
  cell.append(box);
  return cell;
}

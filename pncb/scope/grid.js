// The last slots' grants: time across, frequency upwards, and a colour for each UE.

import { byId, make, percent, say } from "./elements.js";

// Of a slot's width, to set the slots apart.
const GAP = 0.06;
// The golden angle keeps any number of hues apart.
const colourOf = (number) => `oklch(${number % 2 ? 0.82 : 0.72} 0.13 ${240 + 137.5 * number})`;

export function showGrid({ grid: { slots, slot_ms: slotMs, grants }, ue: chosen, ues }) {
  const boxes = grants.flatMap(({ slot, ue, relay, band: [low, high], spread, phases }) => phases.map(([from, to], phase) => {
    const band = high - low < 1 ? `1/${1 / (high - low)} of the band${spread ? ", spread over it" : ""}` : "the whole band";
    const title = `${ue} ${relay ? `through ${relay}` : "directly"}, on ${band}`;
    const box = make("div", { title, textContent: to - from > 0.2 ? ue : "" });
    Object.entries({ second: phase === 1, spread, chosen: ue === chosen }).forEach(([name, is]) => box.classList.toggle(name, is));
    Object.assign(box.style, {
      left: `${(100 * (slot + (1 - GAP) * from)) / slots}%`, width: `${(100 * (1 - GAP) * (to - from)) / slots}%`,
      bottom: percent(low), height: percent(high - low), backgroundColor: colourOf(ues.indexOf(ue)),
    });
    return box;
  }));
  byId("grid").replaceChildren(...boxes);
  say("grid-about", grants.length ? `${slots} slots of ${slotMs} ms across, the band upwards; the second phase is pale` : "none yet");
}

// Asks for the view twice a second while the page is visible, and sends the user's commands.

import { byId, make, percent, say } from "./elements.js";
import { showGrid } from "./grid.js";
import { drawGoodput, drawHeard, drawMap, placeOnMap } from "./plots.js";
import { showUsers } from "./users.js";

const PERIOD_MS = 500;
const HISTORY_POINTS = 120;

let history = [];

async function refresh() {
  const query = new URLSearchParams({ ue: byId("ue").value, tone: byId("tone").value });
  let view;
  try {
    view = await (await fetch(`view?${query}`)).json();
  } catch {
    return showState(false, "No answer from pncb scope", ["Start it again, and this page resumes."]);
  }
  if (view.error) return showState(false, "The cell cannot be shown", [view.error]);
  if (!view.running) return showState(false, "The cell has stopped", view.notes);
  showState(true, "Live", view.notes);
  offer("ue", view.ues, view.ue);
  offer("strategy", view.strategies, view.strategy);
  offer("scheduler", view.schedulers, view.scheduler);
  offer("tone", ["", ...view.subcarriers], byId("tone").value, "clearest");
  showHeard(view);
  showGrid(view);
  showFrame(view.frame);
  showGoodput(view);
  showBlocks(view);
  showUsers(view);
  say("chosen", view.relay ? `${view.ue} is served through ${view.relay}` : `${view.ue} has no relay`);
  byId("move").hidden = !view.map.can_move;
  drawMap(view);
}

function showState(isRunning, text, notes) {
  document.body.classList.toggle("stopped", !isRunning);
  say("state", text);
  say("notes", notes.join("\n"));
}

// A menu that is in use is left alone.
function offer(id, values, chosen, nameOfNone = "") {
  const menu = byId(id);
  if (menu.dataset.values !== String(values)) {
    menu.dataset.values = values;
    menu.replaceChildren(...values.map((value) => new Option(value || nameOfNone, value)));
  }
  if (menu !== document.activeElement) menu.value = chosen;
}

function showHeard({ heard, relay }) {
  document.body.classList.toggle("stale", !heard);
  say("heard-title", heard?.title ?? "The collision");
  say("heard-where", heard ? `at ${relay}, frame ${heard.frame}` : "");
  say("caption", heard?.caption ?? (relay ? `Waiting for data at ${relay}.` : "No relay is in use."));
  if (heard) drawHeard(heard);
}

function showFrame(frame) {
  const parts = (frame?.parts ?? []).map(({ kind, name, mcs, start, length }) => {
    const text = [name, mcs, `${percent(length)} of the frame`].filter(Boolean).join("\n");
    const height = kind === "overhead" ? 1 : frame.band_share;
    const label = height < 1 ? mcs : text;
    const part = make("div", { className: kind, title: text, textContent: length > 0.14 ? label : "" });
    Object.assign(part.style, { left: percent(start), width: percent(length), height: percent(height) });
    return part;
  });
  byId("frame").replaceChildren(...parts);
  const band = frame?.band_share < 1 ? `, on 1/${1 / frame.band_share} of the band` : "";
  say("frame-about", frame ? `${frame.milliseconds} ms of ${frame.strategy}${band}` : "no plan");
  if (!frame) return say("fractions", "");
  const paper = frame.paper_rho_ma === null ? "" : ` (the paper's formula: ${frame.paper_rho_ma.toFixed(2)})`;
  say("fractions", `Phase fractions: ${frame.rho_ma.toFixed(2)} from the ends${paper}, `
    + `${(1 - frame.rho_ma).toFixed(2)} from the relay. Grey: beacon and sounding.`);
}

function showGoodput({ ue, air_seconds: seconds, goodput_mbps: { down, up } }) {
  const last = history.at(-1);
  if (last && (last.ue !== ue || last.seconds > seconds)) history = [];
  if (history.at(-1)?.seconds !== seconds && (down ?? up) !== null) {
    history = [...history.slice(1 - HISTORY_POINTS), { ue, seconds, down, up }];
  }
  const text = (mbps) => mbps?.toFixed(2) ?? "–";
  say("goodput-now", `${text(down)} down, ${text(up)} up`);
  drawGoodput(history);
}

function showBlocks({ blocks, relay }) {
  const total = Object.values(blocks).reduce((sum, count) => sum + count, 0);
  say("blocks-about", total ? `the last ${total} block${total === 1 ? "" : "s"} at ${relay}` : "no blocks");
  byId("blocks").replaceChildren(...Object.entries(blocks).flatMap(([name, count]) => [
    make("span", { textContent: name }),
    make("progress", { max: total || 1, value: count }),
    make("output", { textContent: total ? percent(count / total) : "–" }),
  ]));
}

async function send(command) {
  const headers = { "Content-Type": "application/json" };
  try {
    const response = await fetch("command", { method: "POST", headers, body: JSON.stringify(command) });
    say("refusal", (await response.json()).error ?? "");
  } catch {
    say("refusal", "The command did not reach pncb scope.");
  }
}

const move = (position) => send({ command: "move", node: byId("ue").value, position });

for (const command of ["strategy", "scheduler"]) {
  byId(command).addEventListener("change", async ({ target }) => {
    await send({ command, [command]: target.value });
    target.blur();
  });
}
// The frame shows the rates in force, which other commands can change too.
byId("rate").addEventListener("change", async ({ target }) => {
  await send({ command: "rate", mcs: target.value });
  target.value = "";
});
byId("map").addEventListener("click", (event) => {
  const position = !byId("move").hidden && placeOnMap(event);
  if (position) move(position);
});
byId("move").addEventListener("submit", (event) => {
  event.preventDefault();
  const { x, y } = event.target.elements;
  move([Number(x.value), Number(y.value)]);
});
// A note or the form takes room from the plots without any change of the window.
const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.data) Plotly.Plots.resize(target);
});
document.querySelectorAll(".plot").forEach((plot) => resizing.observe(plot));

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, PERIOD_MS);
  }
}

keepRefreshing();

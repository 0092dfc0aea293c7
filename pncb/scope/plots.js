// The panels that Plotly draws. Each takes its part of the answer to /view.

// Okabe and Ito's colours, as in every figure of pncb.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"];
const GREY = "#868e96";
const OUTLINES = { basestation: "square-open", relay: "triangle-up-open", ue: "circle-open" };
const NAMED_UES = 16;
const OPTIONS = { displayModeBar: false };
const SQUARE = { scaleanchor: "x" };

const drawn = new Map();

function draw(id, traces, xaxis, yaxis, showlegend = traces.length > 1) {
  const content = JSON.stringify([traces, xaxis, yaxis]);
  if (drawn.get(id) === content) return;
  drawn.set(id, content);
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 4 }, gridcolor: "#eef0f2", zerolinecolor: "#dee2e6", ...rest,
  });
  const layout = {
    xaxis: axis(xaxis),
    yaxis: axis(yaxis),
    margin: { l: 44, r: 6, t: showlegend ? 22 : 6, b: 34 },
    font: { family: "system-ui, sans-serif", size: 11 },
    colorway: COLOURS,
    showlegend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    uirevision: id, // A zoom outlasts the updates.
  };
  Plotly.react(id, traces, layout, OPTIONS);
}

// Round limits, so that the axes stand still while the values wander.
const roundUp = (value, step) => step * Math.ceil(value / step);

export function drawHeard({ received, expected, channels, spectrum }) {
  const dots = Object.entries(received).map(([name, points]) => ({
    ...points, name, mode: "markers", hoverinfo: "skip", marker: { size: 5, opacity: 0.7 },
  }));
  const size = expected.x.length > 16 ? 4 : 8;
  const marker = { symbol: "cross-thin", size, line: { width: 1, color: "#000" } };
  const limit = Math.max(1.5, roundUp(Math.max(...expected.x, ...expected.y) + 0.25, 0.5));
  const range = [-limit, limit];
  const crosses = { ...expected, name: "expected", mode: "markers", marker };
  draw("constellation", [...dots, crosses], { title: "I", range }, { title: "Q", range, ...SQUARE });

  const snrs = Object.values(channels).flatMap((line) => line.y);
  const lines = Object.entries(channels).map(([name, line]) => ({
    ...line, name, mode: "lines", line: { color: COLOURS[name === "UE" ? 1 : 0] },
  }));
  const snrRange = [-roundUp(2 - Math.min(...snrs), 10), roundUp(Math.max(...snrs) + 2, 10)];
  draw("channels", lines, { title: "Tone" }, { title: "SNR, dB", range: snrRange });

  const floor = -roundUp(-Math.min(...spectrum.y), 10);
  const density = { ...spectrum, mode: "lines", line: { width: 1.3 } };
  draw("spectrum", [density], { title: "MHz from the carrier" }, { title: "dB", range: [floor, 3] });
}

export function drawGoodput(history) {
  const x = history.map((entry) => entry.seconds);
  const lines = ["down", "up"].map((name) => ({
    x, y: history.map((entry) => entry[name]), name, mode: "lines",
    line: { dash: name === "up" ? "dot" : "solid" },
  }));
  const top = Math.max(0.01, ...lines.flatMap((line) => line.y));
  draw("goodput", lines, { title: "Air time, s" }, { title: "Mbit/s", range: [0, 1.2 * top] });
}

export function drawDelays(distributions) {
  const lines = distributions.map(({ name, curve: [delays, shares] }, index) => ({
    x: [...delays.slice(0, 1), ...delays], y: [0, ...shares.map((share) => 100 * share)], name, mode: "lines",
    line: { shape: "hv", dash: ["solid", "dot", "dash"][Math.floor(index / COLOURS.length) % 3] },
  }));
  const longest = Math.max(10, ...lines.flatMap((line) => line.x));
  const range = [0, roundUp(1.02 * longest, 10 ** Math.floor(Math.log10(longest)) / 2)];
  draw("delays", lines, { title: "ms", range }, { title: "At or below, %", range: [0, 102] }, true);
}

export function drawMap({ map, ue, ues, relay }) {
  const { positions, relays, optimum, estimate, neighbours, interference_db: interference } = map;
  const at = (places) => ({ x: places.map((p) => p[0]), y: places.map((p) => p[1]) });
  const placed = (names) => names.filter((name) => name in positions);
  const nodes = (name, names, symbol, color, more = {}) => ({
    ...at(placed(names).map((node) => positions[node])), name, mode: "markers+text",
    text: placed(names), textposition: "bottom right",
    marker: { symbol, color, size: 12 }, ...more,
  });
  const mark = (name, place, symbol, color) => ({
    ...at(place ? [place] : []), name, mode: "markers", marker: { symbol, color, size: 19 },
  });
  const isCrowded = ues.length > NAMED_UES;
  document.body.classList.toggle("crowded", isCrowded || relays.length > NAMED_UES);
  // Among many UEs only the chosen one is named, and the others when pointed at.
  const crowded = !isCrowded ? {} : {
    text: placed(ues).map((name) => (name === ue ? name : "")), hovertext: placed(ues),
    marker: { color: COLOURS[1], size: placed(ues).map((name) => (name === ue ? 12 : 6)) },
  };
  const others = {
    ...at(neighbours.map((node) => node.position)), name: "other cells", mode: "markers+text",
    text: neighbours.map(({ role, cell }) => (role === "basestation" ? `cell ${cell}` : "")),
    hovertext: neighbours.map(({ name, cell }) => `${name} of cell ${cell}`), textposition: "bottom center",
    marker: { symbol: neighbours.map(({ role }) => OUTLINES[role]), color: GREY, size: 9 },
  };
  const disturbed = placed(isCrowded ? ["basestation", relay, ue] : Object.keys(interference))
    .filter((name) => Number.isFinite(interference[name]));
  const levels = {
    ...at(disturbed.map((name) => positions[name])), name: "interference, dB", mode: "markers+text",
    text: disturbed.map((name) => interference[name].toFixed(0)), textposition: "top center",
    textfont: { color: COLOURS[3] }, marker: { symbol: "circle-open", color: COLOURS[3], size: 24 },
  };
  const turns = estimate && map.radius_m ? Array.from({ length: 49 }, (_, n) => n * Math.PI / 24) : [];
  const doubt = {
    ...at(turns.map((turn) => [Math.cos(turn), Math.sin(turn)].map((part, axis) => estimate[axis] + map.radius_m * part))),
    name: "90% within", mode: "lines", hoverinfo: "skip", line: { color: COLOURS[1], width: 1, dash: "dot" },
  };
  const route = placed(["basestation", relay, ue]).map((name) => positions[name]);
  const traces = [
    { ...at(route), mode: "lines", line: { color: "#ced4da" }, showlegend: false },
    nodes("base station", ["basestation"], "square", COLOURS[0], { mode: "markers" }),
    nodes("relay", relays.filter((name) => name !== relay), "triangle-up", GREY),
    nodes("chosen", [relay], "triangle-up", COLOURS[2]),
    mark("optimum", optimum, "star-open", "#000"),
    nodes("UE", ues, "circle", COLOURS[1], crowded),
    mark("its estimate", estimate, "circle-open", COLOURS[1]),
    doubt,
    ...(neighbours.length ? [others, levels] : []),
  ];
  // A far cell would shrink ours to a dot.
  const radius = Math.max(100, ...Object.values(positions).map((place) => Math.hypot(...place)));
  const near = neighbours.map((node) => node.position).filter((place) => Math.hypot(...place) < 4 * radius);
  const { x, y } = at([...Object.values(positions), ...near]);
  const spare = 0.2 * Math.max(100, ...x.map(Math.abs), ...y.map(Math.abs));
  const range = (values) => [Math.min(...values) - spare, Math.max(...values) + spare];
  const yaxis = { title: "y, m", range: range(y), fixedrange: true, ...SQUARE };
  draw("map", traces, { title: "x, m", range: range(x), fixedrange: true }, yaxis);
}

// In metres, or null for a click outside the axes.
export function placeOnMap({ clientX, clientY }) {
  const map = document.getElementById("map");
  const box = map.querySelector(".nsewdrag").getBoundingClientRect();
  const shares = [(clientX - box.left) / box.width, (box.bottom - clientY) / box.height];
  if (shares.some((share) => share < 0 || share > 1)) return null;
  return [map.layout.xaxis.range, map.layout.yaxis.range].map(
    ([low, high], axis) => Math.round(low + shares[axis] * (high - low)),
  );
}

// Drawing functions that all views of a run use. Users' names reach the page only as text nodes.

const [BLUE, RED, GREEN, GREY] = ["#0072b2", "#d55e00", "#009e73", "#8a8f98"];
const PALETTE = [BLUE, "#e69f00", "#222", "#cc79a7", "#56b4e9", GREEN, "#7b5ea7", "#8c6d31"];

function add(parent, tag, attributes = {}, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function short(name, most = 13) {
  const letters = [...name];
  return letters.length > most ? letters.slice(0, most - 1).join("") + "…" : name;
}

// Formats a number to that many significant digits, or with an exponent if it is large or tiny.
function figure(value, digits = 4) {
  const size = Math.abs(value);
  return size >= 10 ** digits || (size && size < 1e-3) ? value.toExponential(1) : value.toPrecision(digits);
}

// A few agents have a colour each. Among many, only the chosen one stands out.
function colourOf(run, agent, chosen) {
  return run.names.length <= PALETTE.length ? PALETTE[agent] : agent === chosen ? GREEN : GREY;
}

// A frame (the data of one round) has its edges in one flat list. Returns [sender, receiver] pairs.
function edgesOf(frame) {
  return Array.from({ length: frame.edges.length / 2 }, (_, e) => frame.edges.slice(2 * e, 2 * e + 2));
}

// Returns one agent's row of a frame's flat table: a number for each thing that it estimates.
function beliefsOf(run, frame, agent, field = "beliefs") {
  return frame[field].slice(agent * run.subjects.length, (agent + 1) * run.subjects.length);
}

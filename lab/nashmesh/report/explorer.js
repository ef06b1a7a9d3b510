// The round slider. Names reach the page only as text nodes.
"use strict";

const RING_RADIUS = 160;
const GRID = { left: 85, top: 80, size: 340 };
const MOST_LABELS = 40;
const DECADES = { low: -8, high: 1 };

function add(parent, tag, attributes, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function short(name) {
  const letters = [...name];
  return letters.length > 13 ? letters.slice(0, 12).join("") + "…" : name;
}

function colour(gap) {
  const share = (Math.log10(gap) - DECADES.low) / (DECADES.high - DECADES.low);
  const clamped = Math.min(1, Math.max(0, share));
  return `hsl(${60 + 220 * clamped ** 2} 65% ${97 - 80 * clamped ** 2}%)`;
}

function networkView(svg, names) {
  const places = names.map((_, i) => {
    const angle = (2 * Math.PI * i) / names.length - Math.PI / 2;
    return [RING_RADIUS * Math.cos(angle), RING_RADIUS * Math.sin(angle)];
  });
  const edges = add(svg, "g", { class: "edges", stroke: "#0072b2", fill: "#0072b2", opacity: 0.6 });
  const nodes = places.map(([x, y], i) => {
    if (names.length <= MOST_LABELS) {
      const anchor = Math.abs(x) < 1 ? "middle" : x > 0 ? "start" : "end";
      add(svg, "text", { x: 1.08 * x, y: 1.11 * y + 3, "text-anchor": anchor }, short(names[i]));
    }
    const node = add(svg, "circle", { cx: x, cy: y, r: Math.min(6, 400 / names.length), stroke: "#333" });
    add(node, "title", {}, names[i]);
    return node;
  });
  return (frame) => {
    edges.replaceChildren();
    for (let e = 0; e < frame.edges.length; e += 2) {
      const [[x, y], [toX, toY]] = [places[frame.edges[e]], places[frame.edges[e + 1]]];
      const tip = Math.hypot(toX - x, toY - y) - 7;
      const degrees = (Math.atan2(toY - y, toX - x) * 180) / Math.PI;
      const transform = `translate(${x} ${y}) rotate(${degrees})`;
      add(edges, "path", { d: `M0 0H${tip}l-8 -2.5v5l8 -2.5`, transform });
    }
    nodes.forEach((node, i) => node.setAttribute("fill", frame.away.includes(i) ? "#fff" : "#333"));
  };
}

function beliefView(svg, readout, { names, subjects, sizes, ofTotal }) {
  const [wide, high] = [GRID.size / subjects.length, GRID.size / names.length];
  let shown;
  const cells = names.flatMap((believer, i) =>
    subjects.map((subject, j) => {
      const place = { x: GRID.left + j * wide, y: GRID.top + i * high };
      const cell = add(svg, "rect", { ...place, width: wide + 0.3, height: high + 0.3 });
      cell.addEventListener("pointerenter", () => {
        const [belief, truth] = [shown.beliefs[i * subjects.length + j], shown.truths[j]];
        const entry = sizes[j] > 1 ? " (first entry)" : "";
        const claim = ofTotal
          ? `the total of ${subject} is ${belief}; it is ${truth}`
          : `${subject} plays ${belief}${entry}; it plays ${truth}`;
        const gap = shown.gaps[i * subjects.length + j].toExponential(1);
        readout.textContent = `${believer} believes that ${claim}. The largest gap is ${gap}.`;
      });
      return cell;
    }),
  );
  (names.length <= MOST_LABELS ? names : []).forEach((name, i) => {
    const y = GRID.top + (i + 0.5) * high + 3;
    add(svg, "text", { x: GRID.left - 5, y, "text-anchor": "end" }, short(name));
  });
  (subjects.length <= MOST_LABELS ? subjects : []).forEach((name, j) => {
    const transform = `translate(${GRID.left + (j + 0.5) * wide + 3} ${GRID.top - 5}) rotate(-90)`;
    add(svg, "text", { transform }, short(name));
  });
  const height = GRID.size / (DECADES.high - DECADES.low + 1);
  for (let decade = DECADES.high; decade >= DECADES.low; decade--) {
    const [x, y] = [GRID.left + GRID.size + 8, GRID.top + (DECADES.high - decade) * height];
    add(svg, "path", { d: `M${x} ${y}h10v${height}h-10z`, fill: colour(10 ** decade) });
    add(svg, "text", { x: x + 13, y: y + height / 2 + 3 }, `1e${decade}`);
  }
  return (frame) => {
    shown = frame;
    cells.forEach((cell, place) => cell.setAttribute("fill", colour(frame.gaps[place])));
  };
}

for (const explorer of document.querySelectorAll(".explorer")) {
  const part = (selector) => explorer.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const views = [
    networkView(part(".network"), data.names),
    beliefView(part(".beliefs"), part(".readout"), data),
  ];
  const slider = part("input");
  const show = () => {
    const frame = data.frames[slider.value];
    part("output").textContent = `round ${frame.round.toLocaleString("en")}`;
    part(".readout").textContent = "";
    views.forEach((view) => view(frame));
  };
  slider.max = data.frames.length - 1;
  slider.value = Math.floor(data.frames.length / 4);
  slider.addEventListener("input", show);
  show();
}

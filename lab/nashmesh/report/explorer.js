// The views of one round, for the report and the live page. Names reach the page only as text nodes.
"use strict";

const RING_RADIUS = 160;
const GRID = { left: 85, top: 80, size: 340 };
const PLOT = { left: 50, top: 8, width: 765, height: 135 };
const [BLUE, RED, GREEN] = ["#0072b2", "#d55e00", "#009e73"];
const FRAME_MS = 150;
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

function networkView(svg, { names }, choose) {
  const places = names.map((_, i) => {
    const angle = (2 * Math.PI * i) / names.length - Math.PI / 2;
    return [RING_RADIUS * Math.cos(angle), RING_RADIUS * Math.sin(angle)];
  });
  const edges = add(svg, "g", { class: "edges", stroke: BLUE, fill: BLUE });
  const nodes = places.map(([x, y], i) => {
    if (names.length <= MOST_LABELS) {
      const anchor = Math.abs(x) < 1 ? "middle" : x > 0 ? "start" : "end";
      add(svg, "text", { x: 1.08 * x, y: 1.11 * y + 3, "text-anchor": anchor }, short(names[i]));
    }
    const node = add(svg, "circle", { cx: x, cy: y, r: Math.min(6, 400 / names.length), stroke: "#333" });
    add(node, "title", {}, names[i]);
    node.addEventListener("click", () => choose(i));
    return node;
  });
  return (frame, chosen) => {
    edges.replaceChildren();
    for (let e = 0; e < frame.edges.length; e += 2) {
      const [[x, y], [toX, toY]] = [places[frame.edges[e]], places[frame.edges[e + 1]]];
      const tip = Math.hypot(toX - x, toY - y) - 7;
      const degrees = (Math.atan2(toY - y, toX - x) * 180) / Math.PI;
      const transform = `translate(${x} ${y}) rotate(${degrees})`;
      const isOwn = frame.edges[e] === chosen || frame.edges[e + 1] === chosen;
      const look = frame.cut.includes(e / 2)
        ? { class: "cut", d: `M0 0H${tip}`, stroke: RED, "stroke-dasharray": "3 4", opacity: 0.8 }
        : { d: `M0 0H${tip}l-8 -2.5v5l8 -2.5`, opacity: isOwn ? 1 : 0.4 };
      add(edges, "path", { ...look, transform, "stroke-width": isOwn ? 2 : 1 });
    }
    nodes.forEach((node, i) => {
      node.classList.toggle("away", frame.away.includes(i));
      node.setAttribute("fill", frame.away.includes(i) ? "#fff" : i === chosen ? GREEN : "#333");
    });
  };
}

function beliefView(svg, readout, { names, subjects, sizes, ofTotal }, choose) {
  const [wide, high] = [GRID.size / subjects.length, GRID.size / names.length];
  let shown;
  const cells = names.flatMap((believer, i) =>
    subjects.map((subject, j) => {
      const place = { x: GRID.left + j * wide, y: GRID.top + i * high };
      const cell = add(svg, "rect", { ...place, width: wide + 0.3, height: high + 0.3 });
      cell.addEventListener("click", () => choose(i));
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

function curveView(svg) {
  const colours = { error: BLUE, residual: RED, disagreement: GREEN };
  return (shown, _, frames) => {
    const decades = frames.flatMap((f) => Object.values(f.measures)).filter((v) => v > 0).map(Math.log10);
    const high = Math.ceil(Math.max(0, ...decades));
    const low = Math.floor(Math.min(high - 4, ...decades));
    const last = Math.max(1, frames.at(-1).round);
    const x = (round) => PLOT.left + (PLOT.width * round) / last;
    const y = (decade) => PLOT.top + (PLOT.height * (high - decade)) / (high - low);
    svg.replaceChildren();
    for (let decade = high; decade >= low; decade -= Math.ceil((high - low) / 5)) {
      add(svg, "path", { d: `M${x(0)} ${y(decade)}H${x(last)}`, stroke: "#e8e8e8" });
      add(svg, "text", { x: x(0) - 6, y: y(decade) + 4, "text-anchor": "end" }, `1e${decade}`);
    }
    add(svg, "text", { x: x(0), y: y(low) + 18 }, "round 0");
    add(svg, "text", { x: x(last), y: y(low) + 18, "text-anchor": "end" }, last.toLocaleString("en"));
    add(svg, "path", { d: `M${x(shown.round)} ${y(high)}V${y(low)}`, stroke: "#999" });
    Object.entries(colours).forEach(([name, stroke], n) => {
      const known = frames.filter((f) => f.measures[name] > 0);
      const points = known.map((f) => `${x(f.round)},${y(Math.log10(f.measures[name]))}`).join(" ");
      add(svg, "polyline", { points, stroke, fill: "none", "stroke-width": 1.6 });
      const value = shown.measures[name]?.toExponential(1) ?? "unknown";
      add(svg, "text", { x: x(last) + 10, y: 22 + 18 * n, style: `fill: ${stroke}` }, `${name} ${value}`);
    });
  };
}

function holdingsView([held, unknown], run) {
  const some = (items) => items.slice(0, 6).join(", ") + (items.length > 6 ? `, and ${items.length - 6} more` : "");
  const fill = (list, rows) => {
    list.replaceChildren();
    rows.forEach(([term, text]) => [add(list, "dt", {}, term), add(list, "dd", {}, text)]);
  };
  return (frame, chosen) => {
    const ends = (own) =>
      frame.edges.filter((_, e) => e % 2 !== own && frame.edges[e ^ 1] === chosen).map((i) => run.names[i]);
    const [hears, tells] = [ends(1), ends(0)];
    const isOwn = (j) => !run.ofTotal && j === chosen;
    const listed = (values) =>
      some(run.subjects.map((subject, j) => `${subject}: ${values[j]}`).filter((_, j) => !isOwn(j)));
    const what = run.ofTotal ? "the totals" : "the others";
    const action = run.ofTotal ? [] : [["its action", frame.truths[chosen] + ", …".repeat(run.sizes[chosen] > 1)]];
    fill(held, [
      ...run.holdings[chosen].held,
      ...action,
      ["its edges now", `hears ${some(hears) || "nobody"}; sends to ${some(tells) || "nobody"}`],
      [`its estimate of ${what}`, listed(frame.beliefs.slice(chosen * run.subjects.length))],
    ]);
    fill(unknown, [
      ...run.holdings[chosen].unknown,
      ["the graph", `the other ${frame.edges.length / 2 - hears.length - tells.length} edges of this round`],
      [`the truth of ${what}`, listed(frame.truths)],
    ]);
  };
}

// Returns the function that gives it frames, and perhaps the place of the one to show.
function explorer(root, run) {
  const part = (selector) => root.querySelector(selector);
  const [slider, agents, button] = ["input", "select", "button"].map(part);
  let frames = [];
  let player;
  const show = () => {
    const frame = frames[slider.value];
    part("output").textContent = `round ${frame.round.toLocaleString("en")}`;
    views.forEach((view) => view(frame, agents.selectedIndex, frames));
  };
  const choose = (agent) => {
    agents.selectedIndex = agent;
    show();
  };
  const views = [
    curveView(part(".curves")),
    networkView(part(".network"), run, choose),
    beliefView(part(".beliefs"), part(".readout"), run, choose),
    holdingsView(root.querySelectorAll(".holdings dl"), run),
  ];
  const pause = () => {
    player = clearInterval(player);
    button.textContent = "Play";
  };
  const step = () => (slider.value === slider.max ? pause() : (slider.stepUp(), show()));
  button.addEventListener("click", () => {
    if (player) return pause();
    if (slider.value === slider.max) slider.value = 0;
    [player, button.textContent] = [setInterval(step, FRAME_MS), "Pause"];
  });
  run.names.forEach((name) => add(agents, "option", {}, name));
  agents.addEventListener("change", show);
  slider.addEventListener("input", () => {
    part(".readout").textContent = "";
    show();
  });
  return (latest, place) => {
    const round = frames[slider.value]?.round;
    frames = latest;
    slider.max = frames.length - 1;
    slider.value = place ?? frames.findIndex((frame) => frame.round >= round);
    show();
  };
}

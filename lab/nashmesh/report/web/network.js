// Draws the agents and the edges of one frame (the data of one round, see frames.py). With
// `isInside` it draws only the chosen agent's edges, and its estimates of the others' actions.

const NETWORK = { halfWidth: 195, halfHeight: 165 };
const MOST_NAMED_NODES = 32;
const MOST_NODES_WITH_FIGURES = 12;
const LARGE_RADIUS = 23;
const NAME = { letterWidth: 7, height: 13, edge: 258 };

// Returns each node's [x, y]: on a circle, unless the scenario gives `places` for two or more.
// A node without a place then goes near the mean of its neighbours in round 0.
function layOut({ places, firstEdges }) {
  const known = places.filter(Boolean);
  const around = (i) => (2 * Math.PI * i) / places.length - Math.PI / 2;
  if (known.length < 2) {
    return places.map((_, i) => [NETWORK.halfHeight * 1.2 * Math.cos(around(i)), NETWORK.halfHeight * Math.sin(around(i))]);
  }
  const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...known.map((place) => place[axis]))));
  const [width, height] = ends.map(([low, high]) => high - low || 1e-30);
  const scale = 2 * Math.min(NETWORK.halfWidth / width, NETWORK.halfHeight / height);
  const [east, north] = ends.map(([low, high]) => (low + high) / 2);
  const drawn = places.map((place) => place && [scale * (place[0] - east), scale * (north - place[1])]);
  return drawn.map((place, i) => {
    // `firstEdges` is a flat list of pairs, so entry e ^ 1 is the other end of entry e's edge.
    const near = firstEdges.filter((_, e) => firstEdges[e ^ 1] === i).map((peer) => drawn[peer]).filter(Boolean);
    const mean = (axis) => near.reduce((sum, own) => sum + own[axis] / near.length, 0);
    return place ?? [mean(0) + 20 * Math.cos(around(i)), mean(1) + 20 * Math.sin(around(i))];
  });
}

// Each name goes on the first side of its node that is clear of the nodes and of the earlier names.
function namePlaces(places, names, radius) {
  const taken = places.map(([x, y]) => ({ x, y, width: 2 * radius, height: 2 * radius }));
  const meet = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
  const clashes = (box) => taken.filter((other) => meet(box, other)).length + 2 * (Math.abs(box.x) + box.width / 2 > NAME.edge);
  return places.map(([x, y], i) => {
    const [width, height] = [NAME.letterWidth * short(names[i]).length, NAME.height];
    const [across, down] = [(Math.sign(x) || 1) * (radius + 4 + width / 2), (y > 1 ? 1 : -1) * (radius + 2 + height / 2)];
    const [beside, outward] = [[across, 0], [0, down]];
    const sides = [...(Math.abs(x) > 40 ? [beside, outward] : [outward, beside]), [0, -down], [-across, 0], [across, down], [across, -down]];
    const boxes = sides.map(([dx, dy]) => ({ x: x + dx, y: y + dy, width, height }));
    const best = boxes.reduce((least, box) => (clashes(box) < clashes(least) ? box : least));
    if (names.length <= MOST_NAMED_NODES) taken.push(best);
    return [best.x, best.y + 4];
  });
}

function networkView(svg, run, choose) {
  const places = layOut(run);
  const isRoomy = places.every(([x, y], i) => places.slice(0, i).every(([a, b]) => Math.hypot(x - a, y - b) > 3 * LARGE_RADIUS));
  const hasFigures = run.names.length <= MOST_NODES_WITH_FIGURES && isRoomy;
  const radius = hasFigures ? LARGE_RADIUS : Math.min(7, 300 / run.names.length + 1);
  const named = hasFigures ? places.map(([x, y]) => [x, y > 1 ? y + radius + 18 : y - radius - 6]) : namePlaces(places, run.names, radius);
  const edges = add(svg, "g", { class: "edges", stroke: BLUE, fill: BLUE });
  const targets = add(svg, "g", { class: "targets" });
  const nodes = places.map(([x, y], i) => {
    const circle = add(svg, "circle", { cx: x, cy: y, r: radius });
    add(circle, "title", {}, run.names[i]);
    circle.addEventListener("click", () => choose(i));
    const label = add(svg, "text", { class: hasFigures ? "name" : "", x: named[i][0], y: named[i][1], "text-anchor": "middle" });
    return { circle, label, value: add(svg, "text", { class: "value", x, y: y + 5 }) };
  });

  function drawEdge([from, to], isCut, isOwn) {
    const [[x, y], [toX, toY]] = [places[from], places[to]];
    const tip = Math.hypot(toX - x, toY - y) - radius - 1;
    const transform = `translate(${x} ${y}) rotate(${(Math.atan2(toY - y, toX - x) * 180) / Math.PI})`;
    const look = isCut
      ? { class: "cut", d: `M${radius} 0H${tip}`, stroke: RED, "stroke-dasharray": "4 9" }
      : { d: `M${radius} 0H${tip}l-8 -2.5v5l8 -2.5` };
    const isFaint = !isOwn && run.names.length > MOST_NODES_WITH_FIGURES;
    const weight = { opacity: isFaint ? 0.4 : 1, "stroke-width": isOwn || (isCut && run.names.length <= MOST_NAMED_NODES) ? 2.2 : 1.2 };
    add(edges, "path", { ...look, ...weight, transform });
    add(targets, "path", { d: `M0 0H${tip}`, transform, "data-link": `${from} ${to}` });
  }

  return ({ frame, chosen, isInside }) => {
    const { cut, away } = frame ?? { cut: [], away: [] };
    edges.replaceChildren();
    targets.replaceChildren();
    edgesOf(frame ?? { edges: run.firstEdges }).forEach((edge, e) => {
      if (!isInside || edge.includes(chosen)) drawEdge(edge, cut.includes(e), edge.includes(chosen));
    });
    nodes.forEach(({ circle, label, value }, i) => {
      const isBelieved = isInside && i !== chosen;
      const isAway = away.includes(i) && !isBelieved;
      const belief = frame && !run.ofTotal ? figure(beliefsOf(run, frame, chosen)[i], 3) : "?";
      const truth = frame ? figure(frame.actions[i], 3) : "";
      circle.setAttribute("class", isBelieved ? "believed" : isAway ? "away" : i === chosen ? "chosen" : "");
      circle.style.setProperty("--own", colourOf(run, i, chosen));
      value.textContent = !hasFigures ? "" : isBelieved ? belief : isAway ? "✕" : truth;
      const isNamed = run.names.length <= MOST_NAMED_NODES || i === chosen;
      label.textContent = (isNamed ? short(run.names[i]) : "") + (isBelieved && hasFigures ? `, truly ${truth}` : "");
    });
  };
}

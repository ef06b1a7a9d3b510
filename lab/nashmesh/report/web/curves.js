// The actions and the measures against the rounds, with the faults marked.
// A frame is the data of one round (see frames.py), and a mark is a fault's span of rounds. Each
// `...View` returns a function that draws all the `frames`, with a cursor at the current `frame`.

const PLOT = { left: 48, right: 400, top: 22, bottom: 262 };
const MARK_LANES = 4;
const MOST_ACTION_CURVES = 20;

// Draws a plot's axes, marks and cursor. Returns `line`, which plots a function of each frame, and
// `y`, which turns a value into a height on the page.
function plot(svg, { frame, frames, marks }, title, ticks, hasLabels) {
  const [first, last] = [frames[0].round, Math.max(frames[0].round + 1, frames.at(-1).round)];
  const [low, high] = [ticks[0].at, ticks.at(-1).at];
  const x = (round) => PLOT.left + (PLOT.right - PLOT.left) * Math.min(1, Math.max(0, (round - first) / (last - first)));
  const y = (value) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (value - low)) / (high - low);
  svg.replaceChildren();
  add(svg, "text", { class: "title", x: 0, y: 12 }, title);
  for (const { at, text } of ticks) {
    add(svg, "path", { d: `M${PLOT.left} ${y(at)}H${PLOT.right}`, stroke: "#e4e4e4" });
    add(svg, "text", { x: PLOT.left - 5, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  add(svg, "text", { x: PLOT.left, y: PLOT.bottom + 16 }, `round ${first.toLocaleString("en")}`);
  add(svg, "text", { x: PLOT.right, y: PLOT.bottom + 16, "text-anchor": "end" }, last.toLocaleString("en"));
  const shown = marks.filter(({ start, stop }) => start <= last && (stop ?? Infinity) >= first);
  shown.forEach(({ start, stop, label, colour: fill }, number) => {
    const [left, right] = [x(start), x(stop ?? last)];
    add(svg, "path", { d: `M${left} ${PLOT.top}H${right + 1}V${PLOT.bottom}H${left}z`, fill, opacity: 0.14 });
    const isLate = left > PLOT.right - 100;
    const place = { x: isLate ? right : left + 2, y: PLOT.bottom - 5 - 14 * (number % MARK_LANES) };
    const hasLane = number >= shown.length - MARK_LANES; // only the newest, or they would overprint
    if (hasLabels && hasLane) add(svg, "text", { class: "mark", ...place, "text-anchor": isLate ? "end" : "start" }, short(label, 28));
  });
  add(svg, "path", { d: `M${x(frame.round)} ${PLOT.top}V${PLOT.bottom}`, stroke: "#999" });
  const line = (valueOf, look) => {
    const known = frames.filter((own) => Number.isFinite(valueOf(own)));
    const points = known.map((own) => `${x(own.round).toFixed(1)},${y(valueOf(own)).toFixed(1)}`).join(" ");
    add(svg, "polyline", { points, fill: "none", ...look });
  };
  return { line, y };
}

function evenTicks(values) {
  const [low, high] = values.reduce(([least, most], v) => [Math.min(least, v), Math.max(most, v)], [Infinity, -Infinity]);
  const rough = Math.max(high - low, 1e-3 * Math.abs(high)) / 4 || 1;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const [first, last] = [Math.floor(low / step), Math.floor(high / step) + 1];
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step).map((at) => ({ at, text: `${+at.toPrecision(5)}` }));
}

function actionView(svg, run) {
  return (view) => {
    const { frame, frames, chosen } = view;
    const agents = [...run.names.keys()].filter((i) => i < MOST_ACTION_CURVES && i !== chosen).concat(chosen);
    const values = frames.flatMap((own) => agents.flatMap((i) => [own.actions[i], own.equilibrium?.[i] ?? own.actions[i]]));
    const solved = frames.some((own) => own.equilibrium) ? ", and the equilibrium (dashed)" : "";
    const title = (run.hasVectors ? "First entry of each action" : "Actions") + solved;
    const { line, y } = plot(svg, view, title, evenTicks(values), false);
    const isNamed = (i) => run.names.length <= PALETTE.length || i === chosen;
    for (const i of agents) {
      const stroke = colourOf(run, i, chosen);
      line((own) => own.equilibrium?.[i], { stroke, "stroke-dasharray": "4 4", opacity: isNamed(i) ? 0.8 : 0.4 });
      line((own) => own.actions[i], { stroke, "stroke-width": isNamed(i) ? 2.2 : 1 });
    }
    let below = PLOT.bottom + 18; // each name stays clear of the one below it
    for (const i of agents.filter(isNamed).sort((a, b) => frame.actions[a] - frame.actions[b])) {
      below = Math.min(y(frame.actions[i]) + 4, below - 13);
      add(svg, "text", { x: PLOT.right + 6, y: below, style: `fill: ${colourOf(run, i, chosen)}` }, short(run.names[i]));
    }
  };
}

function measureView(svg) {
  const colours = { error: BLUE, residual: RED, disagreement: GREEN };
  return (view) => {
    const decades = view.frames.flatMap((own) => Object.values(own.measures)).filter((v) => v > 0).map(Math.log10);
    const high = Math.ceil(Math.max(0, ...decades));
    const step = Math.ceil(Math.max(4, high - Math.min(0, ...decades)) / 4);
    const ticks = [4, 3, 2, 1, 0].map((n) => ({ at: high - n * step, text: `1e${high - n * step}` }));
    const { line } = plot(svg, view, "Distance from the equilibrium", ticks, true);
    Object.entries(colours).forEach(([name, stroke], n) => {
      line((own) => Math.log10(own.measures[name]), { stroke, "stroke-width": 2 });
      const place = { x: PLOT.right + 6, style: `fill: ${stroke}` };
      add(svg, "text", { ...place, y: PLOT.top + 12 + 40 * n }, name);
      add(svg, "text", { ...place, y: PLOT.top + 27 + 40 * n }, view.frame.measures[name]?.toExponential(1) ?? "unknown");
    });
  };
}

// A heat map of how far each agent's beliefs (its estimates) are from the truth. A row is an agent,
// and a column is a subject: an agent's action or, if `ofTotal`, an entry of the actions' total.
// A frame's `beliefs` and `gaps` list the cells row by row. frames.py describes a frame.

const GRID = { left: 85, top: 80, size: 340 };
const MOST_LABELS = 40;
const DECADES = { low: -8, high: 1 };

function gapColour(gap) {
  const share = (Math.log10(gap) - DECADES.low) / (DECADES.high - DECADES.low);
  const clamped = Math.min(1, Math.max(0, share));
  return `hsl(${60 + 220 * clamped ** 2} 65% ${97 - 80 * clamped ** 2}%)`;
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
        if (!shown) return;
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
    add(svg, "path", { d: `M${x} ${y}h10v${height}h-10z`, fill: gapColour(10 ** decade) });
    add(svg, "text", { x: x + 13, y: y + height / 2 + 3 }, `1e${decade}`);
  }
  return ({ frame, isMoving }) => {
    shown = frame;
    if (isMoving && svg.getBoundingClientRect().top > innerHeight) return; // skip cells off screen
    cells.forEach((cell, place) => cell.setAttribute("fill", gapColour(frame.gaps[place])));
  };
}

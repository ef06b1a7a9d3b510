// Three views of the chosen agent: its estimates beside the truth, the last messages that it has
// received, and which parts of the game it holds. Each returns a function that redraws it from a
// frame (the data of one round, see frames.py). `run.subjects` names what the agents estimate.

const MOST_ROWS = 8;
const MOST_CARRIED = 6;

function some(items, most = 6) {
  return items.slice(0, most).join(", ") + (items.length > most ? `, and ${items.length - most} more` : "");
}

function beliefTable(table, run) {
  return ({ frame, chosen }) => {
    const [beliefs, gaps] = ["beliefs", "gaps"].map((field) => beliefsOf(run, frame, chosen, field));
    const others = [...run.subjects.keys()].filter((j) => run.ofTotal || j !== chosen);
    table.tBodies[0].replaceChildren();
    for (const j of others.slice(0, MOST_ROWS)) {
      const row = add(table.tBodies[0], "tr");
      add(row, "th", { scope: "row" }, short(run.subjects[j]) + (run.sizes[j] > 1 ? " [0]" : ""));
      const isWrong = Math.abs(beliefs[j] - frame.truths[j]) > 0.01 * Math.abs(frame.truths[j]) && gaps[j] > 1e-6;
      add(row, "td", isWrong ? { class: "wrong" } : {}, figure(beliefs[j]));
      add(row, "td", {}, figure(frame.truths[j]));
    }
    table.caption.textContent = others.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${others.length}.` : "";
  };
}

function messageList(section) {
  return ({ frames, messages }) => {
    const list = section.querySelector("ul");
    section.hidden = !messages;
    list.replaceChildren();
    if (messages?.length === 0) add(list, "li", {}, "None of late.");
    for (const { from, round, z } of messages ?? []) {
      const item = add(list, "li", {}, `${short(from)}, round ${round.toLocaleString("en")}`);
      const age = frames.at(-1).round - round;
      if (age > 10) add(item, "span", { class: "wrong" }, ` (${age.toLocaleString("en")} ago)`);
      const numbers = z?.slice(0, MOST_CARRIED).map((value) => figure(value, 3)).join("  ");
      if (z) add(item, "code", {}, numbers + (z.length > MOST_CARRIED ? " …" : ""));
    }
  };
}

function holdingsView([held, unknown], run) {
  const fill = (list, rows) => {
    list.replaceChildren();
    rows.forEach(([term, text]) => [add(list, "dt", {}, term), add(list, "dd", {}, text)]);
  };
  return ({ frame, chosen }) => {
    const ends = (own) => edgesOf(frame).filter((edge) => edge[own] === chosen).map((edge) => run.names[edge[1 - own]]);
    const [hears, tells] = [ends(1), ends(0)];
    const among = run.agentsInAll > run.names.length ? " (of those shown)" : "";
    fill(held, [
      ...run.holdings[chosen].held,
      ["its edges now", `hears ${some(hears) || "nobody"}; sends to ${some(tells) || "nobody"}${among}`],
      ["its estimate", `of its own action, and of ${run.ofTotal ? "the totals" : "the others' actions"}`],
    ]);
    fill(unknown, [
      ...run.holdings[chosen].unknown,
      ["the graph", `the other ${frame.edges.length / 2 - hears.length - tells.length} edges of this round${among}`],
      ["the truth", `of ${run.ofTotal ? "the totals" : "the others' actions"}`],
    ]);
  };
}

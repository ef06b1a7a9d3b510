// The views of one run, for the report and the live page, and the slider that moves through it.
// `run` holds what never changes, such as the names, and a frame holds one round (see frames.py).
// Each view is a function that redraws itself from a frame and the `chosen` agent.
"use strict";

{% include "drawing.js" %}
{% include "network.js" %}
{% include "curves.js" %}
{% include "beliefs.js" %}
{% include "inside.js" %}

const FRAME_MS = 150;

// Sets up the views in `root`. Returns a function that takes the latest frames and marks (faults'
// spans of rounds), and optionally the index of the frame to show.
function explorer(root, run) {
  const part = (selector) => root.querySelector(selector);
  const [slider, button, agents, inside] = [".rounds input", ".rounds button", ".agent", ".sees"].map(part);
  let latest = { frames: [], marks: [] };
  let player;
  const choose = (agent) => {
    agents.selectedIndex = agent;
    agents.dispatchEvent(new Event("change"));
  };
  const network = networkView(part(".network"), run, choose);
  const viewsOfAFrame = [
    actionView(part(".actions"), run),
    measureView(part(".curves")),
    beliefTable(part(".inside table"), run),
    messageList(part(".messages")),
    beliefView(part(".beliefs"), part(".readout"), run, choose),
    holdingsView(root.querySelectorAll(".holdings dl"), run),
  ];
  const show = () => {
    const [frame, chosen] = [latest.frames[slider.value], agents.selectedIndex];
    const areMessagesItsLast = slider.value === slider.max && latest.inside === chosen;
    const view = { ...latest, frame, chosen, isInside: inside.checked, messages: areMessagesItsLast ? latest.messages : null };
    network(view);
    if (!frame) return;
    part("output").textContent = `round ${frame.round.toLocaleString("en")}`;
    viewsOfAFrame.forEach((draw) => draw(view));
  };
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
  if (run.agentsInAll > run.names.length) {
    part(".sample").textContent = `A sample: ${run.names.length} of ${run.agentsInAll.toLocaleString("en")} agents.`;
  }
  [agents, inside].forEach((choice) => choice.addEventListener("change", show));
  slider.addEventListener("input", () => {
    part(".readout").textContent = "";
    show();
  });
  return (update, place) => {
    const round = latest.frames[slider.value]?.round;
    const isAtTheEnd = round === undefined || slider.value === slider.max;
    latest = update;
    slider.max = Math.max(0, update.frames.length - 1);
    slider.value = place ?? (isAtTheEnd ? slider.max : update.frames.findIndex((frame) => frame.round >= round));
    show();
  };
}

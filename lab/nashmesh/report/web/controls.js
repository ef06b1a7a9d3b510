// A demonstration's controls, which kill or pause agents and cut links while the run goes on.
// Each posts one request. The server answers with a refusal, or with the faults then in force,
// which are kept in `standing`.

// Returns a function that updates the panel from each state that the live page fetches.
function controlPanel(root, run) {
  const panel = root.querySelector(".controls");
  const ids = ["victim", "peer", "kill", "pause", "cut", "loss", "split", "mend", "end"];
  const [victim, peer, kill, pause, cut, loss, split, mend, end] = ids.map((id) => document.getElementById(id));
  let standing = { agents: {}, cuts: [], isSplit: false, loss: 0 };
  let requests = Promise.resolve();
  let pending = 0;

  const nameOf = (select) => run.names[select.value];
  const conditionOf = (name) => (Object.hasOwn(standing.agents, name) ? standing.agents[name] : "running");
  const isCut = (link) => standing.cuts.some((ends) => link.every((name) => ends.includes(name)));
  const linkRequest = (link) => ({ do: isCut(link) ? "heal" : "cut", link });

  // The labels change and the buttons stay, so that the keyboard's focus is never lost.
  function relabel() {
    kill.textContent = conditionOf(nameOf(victim)) === "killed" ? "Restart" : "Kill";
    pause.textContent = conditionOf(nameOf(victim)) === "paused" ? "Resume" : "Pause";
    cut.textContent = isCut([nameOf(victim), nameOf(peer)]) ? "Heal" : "Cut";
    split.textContent = standing.isSplit ? "Rejoin" : "Split";
    if (!pending && document.activeElement !== loss) showLoss();
  }

  function showLoss() {
    const option = [...loss.options].find((own) => +own.value === standing.loss);
    (option ?? add(loss, "option", { value: standing.loss }, `${figure(100 * standing.loss, 3)}% of messages`)).selected = true;
  }

  // Requests go one at a time and in order. Each is made only once the one before it is answered.
  function send(makeRequest) {
    pending++;
    requests = requests.then(async () => {
      const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(makeRequest()) };
      const answer = await fetch("control", options).then((response) => response.json()).catch(() => ({ refusal: "The command does not answer." }));
      panel.querySelector("[role=alert]").textContent = answer.refusal ?? "";
      if (!answer.refusal) standing = answer;
      pending--;
      relabel();
    });
  }

  function listPeers() {
    peer.replaceChildren();
    run.neighbours[victim.value].forEach((i) => add(peer, "option", { value: i }, run.names[i]));
    relabel();
  }

  function leftHalf() {
    const places = layOut(run);
    const fromTheLeft = [...run.names.keys()].sort((a, b) => places[a][0] - places[b][0]);
    return fromTheLeft.slice(0, Math.ceil(fromTheLeft.length / 2)).map((i) => run.names[i]);
  }

  const toggleAgent = (condition, undo, action) => () => {
    const agent = nameOf(victim);
    send(() => ({ do: conditionOf(agent) === condition ? undo : action, agent }));
  };
  const toggleLink = (link) => send(() => linkRequest(link));
  kill.addEventListener("click", toggleAgent("killed", "restart", "kill"));
  pause.addEventListener("click", toggleAgent("paused", "resume", "pause"));
  cut.addEventListener("click", () => peer.value && toggleLink([nameOf(victim), nameOf(peer)]));
  split.addEventListener("click", () => send(() => (standing.isSplit ? { do: "rejoin" } : { do: "split", group: leftHalf() })));
  loss.addEventListener("change", ({ target: { value } }) => send(() => ({ do: "lose", probability: +value })));
  mend.addEventListener("click", () => send(() => ({ do: "mend" })));
  end.addEventListener("click", () => send(() => ({ do: "end" })));
  // This listens for a press, since an edge is drawn anew in each frame and may not last a click.
  root.querySelector(".targets").addEventListener("pointerdown", ({ target, button }) => {
    if (button === 0 && !panel.disabled) toggleLink(target.dataset.link.split(" ").map((i) => run.names[i]));
  });
  root.querySelectorAll(".network circle").forEach((circle, i) =>
    circle.addEventListener("click", () => ((victim.value = i), listPeers())),
  );
  run.names.forEach((name, i) => add(victim, "option", { value: i }, name));
  victim.addEventListener("change", listPeers);
  peer.addEventListener("change", relabel);
  listPeers();

  return (state) => {
    panel.disabled = state.status !== "running";
    if (state.controls && !pending) standing = state.controls;
    relabel();
  };
}

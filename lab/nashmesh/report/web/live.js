// The live page's loop: it asks the server for new frames (the data of one round each) several
// times a second, and draws them. live.py describes the answer. `inside` is the chosen agent.

const POLL_MS = 100;
const [verdict, root] = [".verdict", ".explorer"].map((selector) => document.querySelector(selector));
let draw, showControls;
let frames = [];

async function ask(inside) {
  const query = draw ? `?after=${frames.at(-1)?.number ?? ""}&inside=${inside}` : "";
  try {
    return await (await fetch(`state${query}`)).json();
  } catch {
    return { status: "no longer followed", message: "The command has ended.", isOver: true };
  }
}

async function follow() {
  const [began, inside] = [performance.now(), Math.max(0, root.querySelector(".agent").selectedIndex)];
  const state = await ask(inside);
  verdict.className = `verdict exit-${state.exit}`;
  verdict.querySelector(".status").textContent = state.status;
  verdict.querySelector(".message").textContent = state.message;
  if (state.run) {
    draw ??= explorer(root, state.run);
    if (state.controls) showControls ??= controlPanel(root, state.run);
    root.parentElement.hidden = false;
    const kept = new Set(state.run.kept);
    frames = [...frames, ...state.run.frames].filter((frame) => kept.has(frame.number));
    draw({ frames, marks: state.run.marks, messages: state.run.messages, inside, isMoving: !state.isOver });
  }
  showControls?.(state);
  // It rests for at least half as long as it worked, which leaves the run its share of the machine.
  const took = performance.now() - began;
  if (!state.isOver) setTimeout(follow, Math.max(POLL_MS - took, Math.min(took / 2, 3 * POLL_MS)));
}
follow();

// Steering a live run, through the API that `dot16 ctl` uses.

/** The mobile or cell that the next click on the map moves. */
let placing = null;

/** Sends an action, and shows its refusal if there is one. The token is asked for once the API wants it. */
async function act(action, keys = {}) {
  const token = byId("token").value.trim();
  const tell = (text, isFault) => byId("answer").replaceChildren(html("span", { class: isFault ? "cause" : "faint" }, text));
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(`api/${action}`, { method: "POST", headers, body: JSON.stringify(keys) });
    const answer = await response.json();
    if (response.status === 401) {
      byId("token").hidden = false;
      return tell("This run needs its API token. Paste it here, and try again.", true);
    }
    if (!response.ok) return tell(answer.error, true);
    const waits = keys.node && answer.state === "paused";
    tell(`${action} at ${fixed(answer.emulated_s, 3)} s${waits ? "; it takes effect with the next step" : ""}`);
    await refresh();
  } catch (error) {
    tell(`${action} did not reach the run: ${error.message}`, true);
  }
}

function placeAt(position) {
  const node = placing;
  placing = null;
  byId("map").classList.remove("placing");
  act("move", { node, position: position.map(Math.round) });
}

/** The controls stay in place while the page redraws, so that a list that is open stays open. */
function setUpControls({ nodes }) {
  const onChosen = (action, keys = () => ({})) => () => act(action, { node: chosenName, ...keys() });
  byId("target").append(...nodes.filter(node => node.section !== "ms").map(({ name }) => html("option", { value: name }, name)));
  byId("pause").onclick = () => act(data.phase === "Paused" ? "resume" : "pause");
  byId("step").onclick = () => act("step", { frames: byId("frames").value });
  byId("handover").onclick = onChosen("handover", () => ({ to: byId("target").value }));
  byId("power-off").onclick = onChosen("power-off");
  byId("power-on").onclick = onChosen("power-on");
  byId("move").onclick = () => {
    placing = chosenName;
    byId("map").classList.add("placing");
    byId("map").scrollIntoView({ block: "center" });
    byId("answer").replaceChildren(`Click on the map where ${placing} is to go.`);
  };
}

function drawControls({ phase }, node, live) {
  byId("controls").hidden = !live;
  byId("pause").textContent = phase === "Paused" ? "Resume" : "Pause";
  byId("steered").textContent = clip(node.name, 24);
  for (const id of ["handover", "target", "move"]) byId(id).hidden = node.section !== "ms";
}

// The plan tab: waypoints, zones and docks on a map, and the graph that is built of them.

import { $, $$, fill, make, setText, toast } from "./dom.js";
import { act, call, state } from "./connection.js";
import { robots } from "./live.js";
import { cloud, show, use } from "./viewport.js";

const form = $("#node"), proposed = new Set();
let chosen = null, shownNode = "";

const graph = () => state["plan.graph"] ?? { nodes: [], edges: [], zones: [], docks: [] };
const edit = (change) => act("edit", { edit: change });

/** Clicks may come faster than answers, so a name that was asked for is taken too. */
function freeName(stem, taken) {
  let number = 1;
  while (proposed.has(stem + number) || taken.some(({ name }) => name === stem + number)) number++;
  proposed.add(stem + number);
  setTimeout(() => proposed.delete(stem + number), 5000);
  return stem + number;
}

const waypoints = {
  hint: "Click the floor to add a waypoint, click one to change it, and drag one to move it.",
  sketch: [],
  click(position, node) {
    chosen = node?.name ?? (position && freeName("wp", graph().nodes));
    if (!node && position) edit({ node: chosen, set: { position } });
    render();
  },
  grab: (_, node) => node && {
    move: (pixel) => waypoints.sketch.splice(0, 2, node.position, cloud.camera.at(pixel, node.position[2])),
    drop(pixel) {
      const position = cloud.pick(pixel);
      waypoints.sketch.length = 0;
      if (position) edit({ node: (chosen = node.name), set: { position } });
      else toast("There is no floor there.", true);
    },
  },
};

export async function enter() {
  if (state["live.scene"] && !state["plan.scene"]) act("draft", { step: "copy" });
  const { result = [] } = state.fleet ? await call("items") : {};
  const items = result.filter(({ kind }) => kind !== "mission").map(({ kind, name }) => [kind, name]);
  fill($("#stored"), items.length ? items : [null], (item) => (item ? new Option(item.join(": "), JSON.stringify(item)) : new Option("nothing is stored", "")));
}

export function render() {
  const { nodes, edges, zones, docks } = graph(), { built, problems = [], tracks } = state.draft ?? {};
  const isSameMap = state["plan.scene"]?.id === state["live.scene"]?.id;
  const team = isSameMap ? robots().map((robot) => ({ ...robot, path: [] })) : [];
  const empty = "Open a stored site or map, or start the console with --map.";
  show(state["plan.scene"], { graph: state["plan.graph"], tracks, robots: team, chosen }, waypoints, empty);
  setText($("#counts"), `${nodes.length} waypoints${built ? `, ${edges.length} edges` : ", not built"}`);
  const verdicts = built && !problems.length ? [null] : problems;
  fill($("#problems"), verdicts, (problem) => make("li", problem ? "" : "fine", problem ?? "Every waypoint is connected."));
  const rules = [...zones.map(({ name, kind }) => ["zone", name, kind]), ...docks.map(({ name }) => ["dock", name, "dock"])];
  fill($("#rules"), rules, ([key, name, kind]) => {
    const button = Object.assign(make("button", "", "Delete"), { onclick: () => edit({ [key]: name, remove: true }) });
    return make("li", "", `${name} (${kind})`, button);
  });
  const node = nodes.find(({ name }) => name === chosen);
  form.hidden = !node;
  if (node && JSON.stringify(node) !== shownNode) for (const input of $$("input", form)) input.value = node[input.name] ?? "";
  shownNode = JSON.stringify(node);
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const valueOf = (input) => (input.value === "" ? false : input.type === "number" ? input.valueAsNumber : input.value);
  const set = Object.fromEntries($$("input", form).map((input) => [input.name, valueOf(input)]));
  if (set.action === false) set.action_timeout = false;
  if (await edit({ node: chosen, set })) chosen = set.name;
};
$("#delete").onclick = () => edit({ node: chosen, remove: true });

for (const kind of ["keep-out", "slow"]) {
  $(`#${kind}`).onclick = () => {
    const sketch = [];
    use({
      hint: "Click each corner of the zone, then press Enter. Escape gives up.",
      sketch,
      click: (point) => point && sketch.push(point),
      finish() {
        const levels = sketch.map((point) => point[2]), rounded = (value) => Math.round(100 * value) / 100;
        const heights = [Math.min(...levels) - 0.5, Math.max(...levels) + 0.5].map(rounded);
        const polygon = sketch.map((point) => point.slice(0, 2).map(rounded));
        if (sketch.length < 3) return toast("A zone needs three corners.", true);
        edit({ zone: freeName("zone", graph().zones), set: { kind, polygon, heights, max_speed: kind === "slow" && $("#slow-speed").valueAsNumber } });
        use(null);
      },
    });
  };
}
$("#dock").onclick = () =>
  use({
    hint: "Click where a robot stops to dock. Escape gives up.",
    click(position) {
      if (position) edit({ dock: freeName("dock", graph().docks), set: { position } });
      use(null);
    },
  });

const mayDiscard = () => !state.draft?.edited || confirm("This takes the place of the draft, for good. Go on?");
for (const button of $$("[data-step]")) {
  const { step } = button.dataset;
  button.onclick = () => (step !== "copy" || mayDiscard()) && act("draft", { step }, button);
}
$("#open").onclick = ({ target }) => {
  const [kind, name] = JSON.parse($("#stored").value || "[]");
  if (kind && (!["site", "map"].includes(kind) || mayDiscard())) act("load", { kind, name }, target);
};
$("#save").onclick = async ({ target }) => {
  if (!$("#save-as").value) toast("Give it a name first.", true);
  else if (await act("save", { kind: $("#save-kind").value, name: $("#save-as").value }, target)) enter();
};
$("#start-draft").onclick = async ({ target }) => (await act("start_draft", {}, target)) && (location.hash = "live");
$("#apply-draft").onclick = async ({ target }) => (await act("apply_draft", {}, target)) && (location.hash = "live");

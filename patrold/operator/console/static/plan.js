// The plan tab lets the operator put waypoints, zones and docks on a map, and build a graph of them.

/** @import { Changes, DraftFileKind, DraftStep, Edit, GraphNode, ItemKind, Point } from "./messages.js" */
/** @import { Tool } from "./viewport.js" */

import { fill, find, findAll, findAs, make, setText, toast } from "./dom.js";
import { act, call, confirmed, state } from "./connection.js";
import { buildingRules } from "./building.js";
import { robots } from "./live.js";
import { camera, cloud, show, useTool } from "./viewport.js";

const form = findAs("#node", HTMLFormElement), formInputs = findAll("input", HTMLInputElement, form);
const storedList = findAs("#stored", HTMLSelectElement);
/** @type {Set<string>} */
const reservedNames = new Set();
/** @type {string | null} */
let chosen = null;
/** The form was last filled from the node with this JSON. It is filled only on a change, so that typing is not lost. */
let nodeInForm = "";

const graph = () => state["plan.graph"] ?? { nodes: [], edges: [], zones: [], docks: [] };
/** @param {Edit} change */
const edit = (change) => act("edit", { edit: change });

/**
 * Return a numbered name that is not taken. It stays reserved for a while, because clicks may come faster than answers.
 * @param {string} stem
 * @param {{ name: string }[]} taken
 */
function freeName(stem, taken) {
  let number = 1;
  while (reservedNames.has(stem + number) || taken.some(({ name }) => name === stem + number)) number++;
  reservedNames.add(stem + number);
  setTimeout(() => reservedNames.delete(stem + number), 5000);
  return stem + number;
}

/** @type {Tool & { sketch: Point[] }} */
const waypointTool = {
  hint: "Click the floor to add a waypoint, click one to change it, and drag one to move it.",
  sketch: [],
  click(position, node) {
    chosen = node?.name ?? null;
    if (!node && position) {
      chosen = freeName("wp", graph().nodes);
      edit({ node: chosen, set: { position } });
    }
    render();
  },
  grab: (_, node) => node && {
    move: (pixel) => waypointTool.sketch.splice(0, 2, node.position, camera.unproject(pixel, node.position[2])),
    drop(pixel) {
      const position = cloud.pick(pixel);
      waypointTool.sketch.length = 0;
      if (!position) return toast("There is no floor there.", true);
      chosen = node.name;
      edit({ node: chosen, set: { position } });
    },
  },
};

export async function enter() {
  if (state["live.scene"] && !state["plan.scene"]) act("draft", { step: "copy" });
  const { result = [] } = state.fleet ? await call("items", {}) : {};
  const items = result.filter(({ kind }) => kind !== "mission").map(({ kind, name }) => [kind, name]);
  fill(storedList, items.length ? items : [null], (item) =>
    item ? new Option(item.join(": "), JSON.stringify(item)) : new Option("nothing is stored", ""));
}

export function render() {
  const { nodes, edges, zones, docks } = graph(), { built, problems = [], tracks } = state.draft ?? {};
  const isSameMap = state["plan.scene"]?.id === state["live.scene"]?.id;
  const team = isSameMap ? robots().map((robot) => ({ ...robot, path: [] })) : [];
  const emptyText = "Open a stored site or map, or start the console with --map.";
  show(state["plan.scene"], { graph: state["plan.graph"], tracks, robots: team, chosen }, waypointTool, emptyText);
  setText(find("#counts"), `${nodes.length} waypoints${built ? `, ${edges.length} edges` : ", not built"}`);
  fill(find("#problems"), built && !problems.length ? [null] : problems, (problem) =>
    make("li", problem ? "" : "fine", problem ?? "Every waypoint is connected."));
  const rules = [
    ...zones.map(({ name, kind }) => ({ text: `${name} (${kind})`, subject: { zone: name } })),
    ...docks.map(({ name }) => ({ text: `${name} (dock)`, subject: { dock: name } })),
  ].map(({ text, subject }) => ({ text, removal: { ...subject, remove: true } }));
  fill(find("#rules"), [...rules, ...buildingRules()], ({ text, removal }) => {
    const button = make("button", "", "Delete");
    button.onclick = () => edit(removal);
    return make("li", "", text, button);
  });
  const node = nodes.find(({ name }) => name === chosen), nodeJson = node ? JSON.stringify(node) : "";
  form.hidden = !node;
  if (node && nodeJson !== nodeInForm) {
    for (const input of formInputs) input.value = String(node[/** @type {keyof GraphNode} */ (input.name)] ?? "");
  }
  nodeInForm = nodeJson;
}

/** @param {SubmitEvent} event */
form.onsubmit = async (event) => {
  event.preventDefault();
  /** @type {Changes} */
  const changes = {};
  for (const input of formInputs) {
    changes[input.name] = input.value === "" ? false : input.type === "number" ? input.valueAsNumber : input.value;
  }
  if (changes.action === false) changes.action_timeout = false;
  if (chosen && (await edit({ node: chosen, set: changes }))) chosen = String(changes.name);
};
find("#delete").onclick = () => {
  if (chosen) edit({ node: chosen, remove: true });
};

/** @param {number} metres */
const roundToCentimetres = (metres) => Math.round(100 * metres) / 100;

for (const kind of ["keep-out", "slow"]) {
  find(`#${kind}`).onclick = () => {
    /** @type {Point[]} */
    const sketch = [];
    useTool({
      hint: "Click each corner of the zone, then press Enter. Escape gives up.",
      sketch,
      click: (point) => point && sketch.push(point),
      finish() {
        if (sketch.length < 3) return toast("A zone needs three corners.", true);
        const levels = sketch.map((point) => point[2]);
        const heights = [Math.min(...levels) - 0.5, Math.max(...levels) + 0.5].map(roundToCentimetres);
        const polygon = sketch.map((point) => point.slice(0, 2).map(roundToCentimetres));
        const maxSpeed = kind === "slow" && findAs("#slow-speed", HTMLInputElement).valueAsNumber;
        edit({ zone: freeName("zone", graph().zones), set: { kind, polygon, heights, max_speed: maxSpeed } });
        useTool(null);
      },
    });
  };
}
find("#dock").onclick = () =>
  useTool({
    hint: "Click where a robot stops to dock. Escape gives up.",
    click(position) {
      if (position) edit({ dock: freeName("dock", graph().docks), set: { position } });
      useTool(null);
    },
  });

const mayDiscard = async () => !state.draft?.edited || confirmed("This takes the place of the draft, for good. Go on?");
for (const button of findAll("[data-step]", HTMLButtonElement)) {
  const step = /** @type {DraftStep} */ (button.dataset.step);
  button.onclick = async () => (step !== "copy" || (await mayDiscard())) && act("draft", { step }, button);
}
find("#open").onclick = async () => {
  if (!storedList.value) return;
  /** @type {[ItemKind, string]} */
  const [kind, name] = JSON.parse(storedList.value);
  if (!["site", "map"].includes(kind) || (await mayDiscard())) act("load", { kind, name }, find("#open"));
};
find("#save").onclick = async () => {
  const kind = /** @type {DraftFileKind} */ (findAs("#save-kind", HTMLSelectElement).value);
  const name = findAs("#save-as", HTMLInputElement).value;
  if (!name) toast("Give it a name first.", true);
  else if (await act("save", { kind, name }, find("#save"))) enter();
};
find("#start-draft").onclick = async () => {
  if (await act("start_draft", {}, find("#start-draft"))) location.hash = "live";
};
find("#apply-draft").onclick = async () => {
  if (await act("apply_draft", {}, find("#apply-draft"))) location.hash = "live";
};

// These tools of the plan tab add levels, doors, lifts and one-way lanes to the draft.

/** @import { Edit, Point } from "./messages.js" */

import { find, findAs, toast } from "./dom.js";
import { act, state } from "./connection.js";
import { useTool } from "./viewport.js";

const nameInput = findAs("#part-name", HTMLInputElement);
const levels = () => state["plan.graph"]?.levels ?? [];
/** @param {number} metres */
const rounded = (metres) => Math.round(100 * metres) / 100;
/** @param {Point} point */
const levelAt = (point) => levels().find(({ elevation }) => Math.abs(elevation - point[2]) < 1)?.name;

/**
 * Return a line of text for each part of the building, with the edit that removes it.
 * @returns {{ text: string, removal: Edit }[]}
 */
export function buildingRules() {
  const { doors = [], lifts = [], one_way: lanes = [] } = state["plan.graph"] ?? {};
  return [
    ...levels().map(({ name }) => ({ text: `${name} (level)`, removal: { level: name, remove: true } })),
    ...lifts.map(({ name }) => ({ text: `${name} (lift)`, removal: { lift: name, remove: true } })),
    ...doors.map(({ name }) => ({ text: `${name} (door)`, removal: { door: name, remove: true } })),
    ...lanes.map(({ ends }) => ({ text: `${ends.join(" to ")} (one-way)`, removal: { edge: ends, set: { one_way: false } } })),
  ];
}

/**
 * Make a button collect some clicks on the floor, and then send the edit that `editOf` makes of them.
 * @param {string} button
 * @param {number} count
 * @param {string} hint
 * @param {(name: string, points: Point[]) => Edit} editOf
 */
function offer(button, count, hint, editOf) {
  find(button).onclick = () => {
    /** @type {Point[]} */
    const sketch = [], name = nameInput.value.trim();
    if (!name) return toast("Give it the name that its controller has for it first.", true);
    useTool({
      hint: `${hint} Escape gives up.`,
      sketch,
      click(point) {
        if (!point || sketch.push(point) < count) return;
        act("edit", { edit: editOf(name, sketch) });
        nameInput.value = "";
        useTool(null);
      },
    });
  };
}

offer("#level", 1, "Click the floor of the level.", (level, [point]) => ({ level, set: { elevation: rounded(point[2]) } }));

offer("#door", 2, "Click the floor at each side of the door's frame.", (door, ends) => ({
  door,
  set: { ends: ends.map((end) => end.slice(0, 2).map(rounded)), level: levelAt(ends[0]) ?? false },
}));

offer("#lift", 3, "Click each side of the lift's door, and then a back corner of its car.", (lift, [a, b, corner]) => {
  const middle = [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], width = Math.hypot(b[0] - a[0], b[1] - a[1]);
  const [cos, sin] = [(b[0] - a[0]) / width, (b[1] - a[1]) / width];
  const [dx, dy] = [corner[0] - middle[0], corner[1] - middle[1]], depth = cos * dy - sin * dx;
  const position = [middle[0] - (sin * depth) / 2, middle[1] + (cos * depth) / 2].map(rounded);
  const size = [2 * Math.abs(cos * dx + sin * dy), Math.abs(depth)].map(rounded);
  const heading = Math.round((Math.atan2(-cos * depth, sin * depth) * 180) / Math.PI);
  return { lift, set: { position, size, heading, door_width: rounded(width), stops: levels().map(({ name }) => name) } };
});

find("#one-way").onclick = () => {
  let start = "";
  useTool({
    hint: "Click the waypoint where the lane starts, and then the one where it ends. Escape gives up.",
    click(_, node) {
      if (node && start) {
        act("edit", { edit: { edge: [start, node.name], set: { one_way: true } } });
        useTool(null);
      }
      start = node?.name ?? start;
    },
  });
};

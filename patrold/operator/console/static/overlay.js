// This module draws everything that lies over the map: zones, the graph, robots and their paths.

/** @import { Camera, Pixel } from "./camera.js" */
/** @import { Cloud } from "./cloud.js" */
/** @import { Ages, Graph, GraphNode, Layer, Point, Pose, RobotStatus } from "./messages.js" */

/** @typedef {Partial<RobotStatus> & { name: string, colour: string }} DrawnRobot */

/**
 * @typedef {object} OverlayContent
 * @property {Graph | null} [graph]
 * @property {Ages} [ages] Without these, the nodes do not show their idleness.
 * @property {DrawnRobot[]} [robots]
 * @property {Point[]} [blocked] Robots have found their way blocked at these points.
 * @property {Point[][]} [tracks] These are recorded trajectories.
 * @property {Point[]} [sketch] The operator is drawing this line.
 * @property {string | null} [chosen] The node or robot of this name is highlighted.
 */

/**
 * @typedef {object} Label
 * @property {Point} at
 * @property {string} text
 * @property {string} colour
 * @property {number} rank Where labels overlap, the lowest rank wins. Robots have rank 0.
 * @property {number} rise The text stands this many pixels above its point.
 * @property {number} opacity
 */

import { perAxis } from "./camera.js";
import { clearCanvas, formatDuration, setStyle } from "./dom.js";

const ROBOT_COLOURS = ["#56b4e9", "#ff9f43", "#c792ea", "#f78fb3", "#7ee0d6", "#ffe066", "#a0c4ff", "#c3e88d"];
export const MARK_COLOURS = {
  "keep-out": "#ff6b62", slow: "#f2b84b", dock: "#5fd39a", blocked: "#ff4fd8", door: "#d9a7ff",
};
const LIGHT = "#e6ecf2", DARK = "#0e1319", GREY = "#7c8896", RED = "#ff6b62";
/** A graph with more nodes than this is drawn with smaller dots, and names only the chosen and the urgent ones. */
const MOST_NAMED_NODES = 50;
/** These activities are written beside a robot's name. */
const NOTED = ["charging", "in a lift"];
/** Each corner of the arrow on a robot is a share of the robot's size and an angle from its heading. */
const ARROW_CORNERS = [[0.8, 0], [0.7, 2.4], [0.2, Math.PI], [0.7, -2.4]];

/** @param {number} index */
export const robotColour = (index) => ROBOT_COLOURS[index % ROBOT_COLOURS.length];
/** @param {number} share The colour goes from green at 0 to red at 1. */
export const idlenessColour = (share) => `hsl(${150 - 150 * Math.min(1, share)} 70% 58%)`;

/**
 * Return the idleness at which a node with no deadline is red. It is a round figure, so that it seldom changes.
 * @param {GraphNode[]} nodes
 * @param {Ages} ages
 */
export function idlenessScale(nodes, ages) {
  const idleness = nodes.map((node) => node.priority * (ages[node.name] ?? 0));
  const thriceTheMean = (3 * idleness.reduce((sum, value) => sum + value, 0)) / (nodes.length || 1);
  return [60, 300, 1200, 3600, 14400].find((scale) => scale >= thriceTheMean) ?? 86400;
}

export class Overlay {
  /** @type {Label[]} */
  #labels = [];

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Camera} camera
   * @param {Cloud} cloud
   */
  constructor(canvas, camera, cloud) {
    this.canvas = canvas;
    this.camera = camera;
    this.cloud = cloud;
    this.pen = clearCanvas(canvas).pen;
  }

  /** @param {OverlayContent} content */
  draw({ graph, ages, robots = [], blocked = [], tracks = [], sketch = [], chosen }) {
    clearCanvas(this.canvas);
    setStyle(this.pen, { lineJoin: "round", lineCap: "round", textAlign: "center" });
    this.#labels = [];
    for (const layer of graph?.layers ?? []) this.#drawLayer(layer);
    for (const zone of graph?.zones ?? []) this.#drawArea(zone.outline, MARK_COLOURS[zone.kind], 0.22, zone.name);
    for (const track of tracks) this.#drawLine(track, "#ffe066", 1.5);
    for (const edge of graph?.edges ?? []) this.#drawLine(edge, "#b9c6d355", 1.5);
    for (const edge of graph?.failed ?? []) this.#drawLine(edge, RED, 1.5, [3, 6]);
    if (graph) this.#drawBuilding(graph);
    for (const dock of graph?.docks ?? []) {
      this.#drawArea(ring(dock.position, 0.55, 4, Math.PI / 4), MARK_COLOURS.dock, 0.3, dock.name);
    }
    for (const point of blocked) this.#drawArea(ring(point, 0.13, 4, 0), MARK_COLOURS.blocked, 0.9);
    for (const robot of robots) this.#drawPath(robot);
    const nodes = graph?.nodes ?? [], scale = idlenessScale(nodes, ages ?? {});
    for (const node of nodes) this.#drawNode(node, ages, scale, nodes.length <= MOST_NAMED_NODES, node.name === chosen);
    for (const robot of robots) this.#drawRobot(robot, robot.name === chosen);
    this.#drawLine(sketch, LIGHT, 2, [6, 5]);
    for (const point of sketch) this.#drawArea(ring(point, 0.1, 8, 0), LIGHT, 1);
    this.#writeLabels(robots);
  }

  /**
   * Return the visible node that is closest to a pixel, if any is near it.
   * @param {GraphNode[]} nodes
   * @param {Pixel} pixel
   */
  nodeAt(nodes, [column, row]) {
    /** @param {GraphNode} node */
    const gap = (node) => {
      const pixel = this.camera.project(node.position);
      return pixel ? Math.hypot(pixel[0] - column, pixel[1] - row) : Infinity;
    };
    const near = nodes.filter((node) => this.#opacity(node.position) === 1 && gap(node) < 12);
    return near.sort((one, other) => gap(one) - gap(other)).at(0);
  }

  /**
   * Return how strongly to draw a point. What is cut away is invisible, and what lies under another floor is faint.
   * @param {Point | Pose} point
   * @returns {number}
   */
  #opacity(point) {
    const [low, high] = this.cloud.cut;
    if (point[2] < low - 0.1 || point[2] > high + 0.1 || !this.camera.project(point)) return 0;
    return this.cloud.hides(point) ? 0.3 : 1;
  }

  /**
   * Begin a new path of the pen through these points, and draw nothing yet.
   * @param {Point[]} points
   */
  #trace(points) {
    this.pen.beginPath();
    for (const point of points) {
      const pixel = this.camera.project(point);
      if (pixel) this.pen.lineTo(pixel[0], pixel[1]);
    }
  }

  /**
   * Draw a line in stretches of equal opacity, so that it fades where it passes under another floor.
   * @param {Point[]} points
   * @param {string} colour
   * @param {number} width
   * @param {number[]} dashes
   */
  #drawLine(points, colour, width, dashes = [], alpha = 1) {
    const { pen } = this, opacities = points.map((point) => this.#opacity(point));
    setStyle(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    for (let start = 0, end = 1; end < points.length; end++) {
      const opacity = Math.min(opacities[end - 1], opacities[end]);
      if (end + 1 < points.length && Math.min(opacities[end], opacities[end + 1]) === opacity) continue;
      pen.globalAlpha = alpha * opacity;
      this.#trace(points.slice(start, end + 1));
      if (opacity) pen.stroke();
      start = end;
    }
    pen.setLineDash([]);
  }

  /**
   * @param {Point[]} outline
   * @param {string} colour
   * @param {number} fillAlpha
   * @param {string} [label]
   * @param {number} [opacity] The default is the opacity at the area's middle.
   */
  #drawArea(outline, colour, fillAlpha, label, opacity) {
    const { pen } = this;
    const middle = perAxis((axis) => outline.reduce((sum, point) => sum + point[axis], 0) / outline.length);
    opacity ??= this.#opacity(middle);
    if (!opacity) return;
    setStyle(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5, globalAlpha: opacity * fillAlpha });
    this.#trace(outline);
    pen.closePath();
    pen.fill();
    pen.globalAlpha = opacity;
    pen.stroke();
    if (label) this.#labels.push({ at: middle, text: label, colour, rank: 3, rise: -4, opacity });
  }

  /**
   * Draw the doors, the lifts, and an arrow on each one-way lane.
   * @param {Graph} graph
   */
  #drawBuilding({ doors, lifts, one_way: lanes }) {
    for (const { name, cars } of lifts) for (const car of cars) this.#drawArea(car, MARK_COLOURS.door, 0.2, name);
    for (const ends of [...doors.map((door) => door.ends), ...lifts.flatMap((lift) => lift.doors)]) {
      this.#drawLine(ends, MARK_COLOURS.door, 4);
    }
    for (const { line: [from, to] } of lanes) {
      const middle = perAxis((axis) => (from[axis] + to[axis]) / 2), yaw = Math.atan2(to[1] - from[1], to[0] - from[0]);
      this.#drawArea(ARROW_CORNERS.map(([share, angle]) => ring(middle, 0.5 * share, 1, yaw + angle)[0]), LIGHT, 0.8);
    }
  }

  /** @param {Layer} layer */
  #drawLayer({ samples, good, bad }) {
    for (const [x, y, z, value] of samples) {
      const badness = Math.min(1, (value - good) / (bad - good));
      if (badness <= 0) continue;
      this.#drawArea(ring([x, y, z], 0.18, 6, 0), "#b388ff", 0.6, "", badness * this.#opacity([x, y, z]));
    }
  }

  /**
   * Draw a checkpoint as a square and any other node as a dot. Both grow and redden as their next visit falls due.
   * @param {GraphNode} node
   * @param {Ages | undefined} ages
   * @param {number} scale This is the result of `idlenessScale`.
   * @param {boolean} isNamed
   * @param {boolean} isChosen
   */
  #drawNode(node, ages, scale, isNamed, isChosen) {
    const { pen } = this, opacity = this.#opacity(node.position), pixel = this.camera.project(node.position);
    if (!opacity || !pixel) return;
    const [column, row] = pixel, age = ages?.[node.name], deadline = 60 * (node.every_minutes ?? 0);
    const share = age === undefined ? 0 : deadline ? age / deadline : (node.priority * age) / scale;
    const isKnown = age !== undefined && !node.problem;
    const fullSize = isKnown ? 5 + 7 * Math.sqrt(Math.min(1, share)) : 4 + 2 * Math.min(3, Math.sqrt(node.priority));
    const size = (isNamed ? 1 : 0.6) * fullSize;
    setStyle(pen, {
      fillStyle: node.problem ? RED : isKnown ? idlenessColour(share) : ages ? GREY : "#56b4e9",
      strokeStyle: isChosen ? "#fff" : DARK,
      lineWidth: isChosen ? 3 : 1.5,
      globalAlpha: opacity,
    });
    pen.beginPath();
    const isCheckpoint = node.action || node.dwell || node.heading !== undefined;
    if (isCheckpoint) pen.roundRect(column - size, row - size, 2 * size, 2 * size, 2);
    else pen.arc(column, row, size, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    const isUrgent = node.problem || (deadline && share > 1);
    if (isNamed || isChosen || isUrgent) {
      const timing = deadline ? ` (${isKnown ? `${formatDuration(age)} of ` : ""}${formatDuration(deadline)})` : "";
      const colour = isUrgent ? RED : "#c5d0db", rank = isUrgent || isChosen ? 1 : 2;
      this.#labels.push({ at: node.position, text: node.name + timing, colour, rank, rise: size + 6, opacity });
    }
  }

  /**
   * Draw a robot's whole path as a line, and the part of it that teammates keep clear of as a band.
   * @param {DrawnRobot} robot
   */
  #drawPath({ pose, path = [], trail = 0, radius = 0.4, colour }) {
    const pixel = pose && this.camera.project(pose);
    if (!pixel || path.length < 2) return;
    this.#drawLine(startOfPath(path, trail), colour, 1.4 * radius * pixel[2], [], 0.22);
    this.#drawLine(path, colour, 2);
  }

  /**
   * @param {DrawnRobot} robot
   * @param {boolean} isChosen
   */
  #drawRobot({ name, pose, radius = 0.4, colour, state, activity }, isChosen) {
    if (!pose) return;
    const opacity = this.#opacity(pose), pixel = this.camera.project(pose);
    if (!opacity || !pixel) return;
    const [x, y, z, yaw] = pose, pixelsPerMetre = pixel[2], size = Math.max(radius, 8 / pixelsPerMetre);
    /** @type {Point} */
    const top = [x, y, z + 0.5 * size];
    const isSilent = state === "silent", paint = isSilent ? GREY : colour;
    const alpha = Math.max(0.5, opacity) * (isSilent ? 0.6 : 1);
    for (const lift of [0, 0.25]) this.#drawArea(ring([x, y, z + lift * size], size, 24, 0), DARK, 0.75, "", alpha);
    if (isChosen || state === "emergency-stop") {
      this.#drawArea(ring(top, 1.25 * size, 24, 0), isChosen ? "#fff" : RED, 0.15, "", alpha);
    }
    this.#drawArea(ring(top, size, 24, 0), paint, isSilent ? 0.2 : 1, "", alpha);
    const arrow = ARROW_CORNERS.map(([share, angle]) => ring(top, share * size, 1, yaw + angle)[0]);
    this.#drawArea(arrow, isSilent ? GREY : DARK, 1, "", alpha);
    const text = isSilent ? `${name}, last seen` : activity && NOTED.includes(activity) ? `${name}, ${activity}` : name;
    this.#labels.push({ at: top, text, colour: paint, rank: 0, rise: 0.8 * size * pixelsPerMetre + 7, opacity: 1 });
  }

  /**
   * Write the labels, the most important first. Leave out any that would cover another label.
   * Only a robot's label may cover a robot.
   * @param {DrawnRobot[]} robots
   */
  #writeLabels(robots) {
    const { pen } = this;
    const taken = robots.flatMap(({ pose }) => {
      const pixel = pose && this.camera.project(pose);
      return pixel ? [{ x: pixel[0], y: pixel[1], halfWidth: 10 }] : [];
    });
    const robotCount = taken.length;
    for (const { at, text, colour, rank, rise, opacity } of this.#labels.sort((one, other) => one.rank - other.rank)) {
      const pixel = this.camera.project(at);
      if (!pixel) continue;
      pen.font = `${rank ? "12px" : "bold 13px"} system-ui, sans-serif`;
      const x = pixel[0], y = pixel[1] - rise, halfWidth = pen.measureText(text).width / 2;
      const inSameRow = taken.slice(rank ? 0 : robotCount).filter((box) => Math.abs(box.y - y) < 13);
      if (inSameRow.some((box) => Math.abs(box.x - x) < box.halfWidth + halfWidth)) continue;
      taken.push({ x, y, halfWidth });
      setStyle(pen, { fillStyle: colour, strokeStyle: DARK, lineWidth: 3, globalAlpha: Math.max(0.45, opacity) });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    }
  }
}

/**
 * Return the corners of a level, regular polygon.
 * @param {Point} centre
 * @param {number} radius
 * @param {number} corners
 * @param {number} firstAngle
 * @returns {Point[]}
 */
function ring([x, y, z], radius, corners, firstAngle) {
  const angles = Array.from({ length: corners }, (_, index) => firstAngle + (2 * Math.PI * index) / corners);
  return angles.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle), z]);
}

/**
 * Return the first `length` metres of a path.
 * @param {Point[]} path
 * @param {number} length
 */
function startOfPath(path, length) {
  const points = [path[0]];
  for (const point of path.slice(1)) {
    if (length <= 0) break;
    const last = points[points.length - 1], step = Math.hypot(...perAxis((axis) => point[axis] - last[axis]));
    points.push(step <= length ? point : perAxis((axis) => last[axis] + ((point[axis] - last[axis]) * length) / step));
    length -= step;
  }
  return points;
}

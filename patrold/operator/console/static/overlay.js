// Everything that is drawn over the map: zones, the graph, robots and their paths.

import { cleared, duration } from "./dom.js";

const ROBOT_COLOURS = ["#56b4e9", "#ff9f43", "#c792ea", "#f78fb3", "#7ee0d6", "#ffe066", "#a0c4ff", "#c3e88d"];
export const MARKS = { "keep-out": "#ff6b62", slow: "#f2b84b", dock: "#5fd39a", blocked: "#ff4fd8" };
const INK = "#e6ecf2", GREY = "#7c8896", BAD = "#ff6b62", MOST_LABELS = 50;

export const robotColour = (index) => ROBOT_COLOURS[index % ROBOT_COLOURS.length];
export const idlenessColour = (share) => `hsl(${150 - 150 * Math.min(1, share)} 70% 58%)`;

/** The idleness at which a node with no deadline is red: a round figure that seldom changes. */
export function idlenessScale(nodes, ages) {
  const idleness = nodes.map((node) => node.priority * (ages[node.name] ?? 0));
  const typical = (3 * idleness.reduce((a, b) => a + b, 0)) / (nodes.length || 1);
  return [60, 300, 1200, 3600, 14400].find((scale) => scale >= typical) ?? 86400;
}

export class Marks {
  constructor(canvas, camera, cloud) {
    Object.assign(this, { canvas, camera, cloud });
  }

  draw({ graph, ages, robots = [], blocked = [], tracks = [], sketch = [], chosen }) {
    this.pen = cleared(this.canvas).pen;
    Object.assign(this.pen, { lineJoin: "round", lineCap: "round", textAlign: "center" });
    this.labels = [];
    for (const layer of graph?.layers ?? []) this.#layer(layer);
    for (const zone of graph?.zones ?? []) this.#area(zone.outline, MARKS[zone.kind], 0.22, zone.name);
    for (const track of tracks) this.#line(track, "#ffe066", 1.5);
    for (const edge of graph?.edges ?? []) this.#line(edge, "#b9c6d355", 1.5);
    for (const edge of graph?.failed ?? []) this.#line(edge, BAD, 1.5, [3, 6]);
    for (const dock of graph?.docks ?? []) this.#area(ring(dock.position, 0.55, 4, Math.PI / 4), MARKS.dock, 0.3, dock.name);
    for (const point of blocked) this.#area(ring(point, 0.13, 4, 0), MARKS.blocked, 0.9);
    for (const robot of robots) this.#path(robot);
    const nodes = graph?.nodes ?? [], scale = idlenessScale(nodes, ages ?? {});
    for (const node of nodes) this.#node(node, ages, scale, nodes.length <= MOST_LABELS, node.name === chosen);
    for (const robot of robots) this.#robot(robot, robot.name === chosen);
    this.#line(sketch, INK, 2, [6, 5]);
    for (const point of sketch) this.#area(ring(point, 0.1, 8, 0), INK, 1);
    this.#writeLabels(robots);
  }

  /** The closest node that is in view near a pixel. */
  nodeAt(nodes, [column, row]) {
    const gap = (node) => Math.hypot(...this.camera.project(node.position).slice(0, 2).map((v, k) => v - [column, row][k]));
    return nodes.filter((node) => this.#opacity(node.position) === 1 && gap(node) < 12).sort((a, b) => gap(a) - gap(b))[0];
  }

  /** Nothing for what is cut away, and little for what lies under another floor. */
  #opacity(point) {
    const [low, high] = this.cloud.cut;
    if (point[2] < low - 0.1 || point[2] > high + 0.1 || !this.camera.project(point)) return 0;
    return this.cloud.hides(point) ? 0.3 : 1;
  }

  #trace(points) {
    this.pen.beginPath();
    for (const pixel of points.map((point) => this.camera.project(point))) if (pixel) this.pen.lineTo(pixel[0], pixel[1]);
  }

  #line(points, colour, width, dashes = [], alpha = 1) {
    const { pen } = this, opacities = points.map((point) => this.#opacity(point));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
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

  #area(outline, colour, fill, label, opacity) {
    const { pen } = this, middle = [0, 1, 2].map((k) => outline.reduce((sum, point) => sum + point[k], 0) / outline.length);
    opacity ??= this.#opacity(middle);
    if (!opacity) return;
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5, globalAlpha: opacity * fill });
    this.#trace(outline);
    pen.closePath();
    pen.fill();
    pen.globalAlpha = opacity;
    pen.stroke();
    if (label) this.labels.push({ at: middle, text: label, colour, rank: 3, rise: -4, opacity });
  }

  #layer({ samples, good, bad }) {
    for (const [x, y, z, value] of samples) {
      const badness = Math.min(1, (value - good) / (bad - good));
      if (badness > 0) this.#area(ring([x, y, z], 0.18, 6, 0), "#b388ff", 0.6, "", badness * this.#opacity([x, y, z]));
    }
  }

  #node(node, ages, scale, isNamed, isChosen) {
    const { pen } = this, opacity = this.#opacity(node.position), age = ages?.[node.name];
    if (!opacity) return;
    const share = node.every_minutes ? age / (60 * node.every_minutes) : (node.priority * age) / scale;
    const isKnown = age !== undefined && !node.problem, [column, row] = this.camera.project(node.position);
    const size = (isNamed ? 1 : 0.6) * (isKnown ? 5 + 7 * Math.sqrt(Math.min(1, share)) : 4 + 2 * Math.min(3, Math.sqrt(node.priority)));
    const fillStyle = node.problem ? BAD : isKnown ? idlenessColour(share) : ages ? GREY : "#56b4e9";
    Object.assign(pen, { fillStyle, strokeStyle: isChosen ? "#fff" : "#0e1319", lineWidth: isChosen ? 3 : 1.5, globalAlpha: opacity });
    pen.beginPath();
    if (node.action || node.dwell || node.heading !== undefined) pen.roundRect(column - size, row - size, 2 * size, 2 * size, 2);
    else pen.arc(column, row, size, 0, 7);
    pen.fill();
    pen.stroke();
    const deadline = node.every_minutes ? ` (${isKnown ? `${duration(age)} of ` : ""}${duration(60 * node.every_minutes)})` : "";
    const isUrgent = node.problem || (node.every_minutes && share > 1);
    if (isNamed || isChosen || isUrgent) {
      const colour = isUrgent ? BAD : "#c5d0db";
      this.labels.push({ at: node.position, text: node.name + deadline, colour, rank: isUrgent || isChosen ? 1 : 2, rise: size + 6, opacity });
    }
  }

  /** The whole path as a line, and the future trail that teammates keep clear of as a band. */
  #path({ pose, path = [], trail = 0, radius = 0.4, colour }) {
    const pixel = pose && this.camera.project(pose);
    if (!pixel || path.length < 2) return;
    this.#line(leading(path, trail), colour, 1.4 * radius * pixel[2], [], 0.22);
    this.#line(path, colour, 2);
  }

  #robot({ name, pose, radius = 0.4, colour, state, activity }, isChosen) {
    const opacity = pose && this.#opacity(pose);
    if (!opacity) return;
    const size = Math.max(radius, 8 / this.camera.project(pose)[2]), [x, y, z, yaw] = pose, top = [x, y, z + 0.5 * size];
    const isSilent = state === "silent", paint = isSilent ? GREY : colour, alpha = Math.max(0.5, opacity) * (isSilent ? 0.6 : 1);
    for (const lift of [0, 0.25]) this.#area(ring([x, y, z + lift * size], size, 24, 0), "#0e1319", 0.75, "", alpha);
    if (isChosen || state === "emergency-stop") this.#area(ring(top, 1.25 * size, 24, 0), isChosen ? "#fff" : BAD, 0.15, "", alpha);
    this.#area(ring(top, size, 24, 0), paint, isSilent ? 0.2 : 1, "", alpha);
    const arrow = [[0.8, 0], [0.7, 2.4], [0.2, Math.PI], [0.7, -2.4]].map(([r, a]) => ring(top, r * size, 1, yaw + a)[0]);
    this.#area(arrow, isSilent ? GREY : "#0e1319", 1, "", alpha);
    const text = isSilent ? `${name}, last seen` : activity === "charging" ? `${name}, charging` : name;
    this.labels.push({ at: top, text, colour: paint, rank: 0, rise: 0.8 * size * this.camera.project(pose)[2] + 7, opacity: 1 });
  }

  /** The more important first. One that would cover another, or a robot, is left out. */
  #writeLabels(robots) {
    const { pen } = this, bodies = robots.map(({ pose }) => pose && this.camera.project(pose)).filter(Boolean);
    const taken = bodies.map(([x, y]) => ({ x, y, half: 10 }));
    for (const { at, text, colour, rank, rise, opacity } of this.labels.sort((a, b) => a.rank - b.rank)) {
      const pixel = this.camera.project(at);
      pen.font = `${rank ? "12px" : "bold 13px"} system-ui, sans-serif`;
      const box = pixel && { x: pixel[0], y: pixel[1] - rise, half: pen.measureText(text).width / 2 };
      if (!box || taken.slice(rank ? 0 : bodies.length).some((other) => Math.abs(other.y - box.y) < 13 && Math.abs(other.x - box.x) < other.half + box.half)) continue;
      taken.push(box);
      Object.assign(pen, { fillStyle: colour, strokeStyle: "#0e1319", lineWidth: 3, globalAlpha: Math.max(0.45, opacity) });
      pen.strokeText(text, box.x, box.y);
      pen.fillText(text, box.x, box.y);
    }
  }
}

function ring([x, y, z], radius, corners, first) {
  const angles = Array.from({ length: corners }, (_, k) => first + (2 * Math.PI * k) / corners);
  return angles.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle), z]);
}

function leading(path, length) {
  const points = [path[0]];
  for (const point of path.slice(1)) {
    const last = points.at(-1), step = Math.hypot(...point.map((value, k) => value - last[k]));
    if (length <= 0) break;
    points.push(step <= length ? point : last.map((value, k) => value + ((point[k] - value) * length) / step));
    length -= step;
  }
  return points;
}

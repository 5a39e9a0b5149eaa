// The 3D view: which map it shows, how that is cut and coloured, and what the pointer does in it.

import { Camera } from "./camera.js";
import { Cloud, KINDS, SCALE } from "./cloud.js";
import { $, fill, make, setText, swatch } from "./dom.js";
import { MARKS, Marks, idlenessColour, idlenessScale } from "./overlay.js";

export const camera = new Camera();
export const cloud = new Cloud($("#map"));
export const marks = new Marks($("#marks"), camera, cloud);

const canvas = $("#marks"), buffers = new Map();
let wanted = null, content = {}, needs = { cloud: true, marks: true }, standing = {}, task = null;

/**
 * What clicks mean. A tool has a `hint` and may have `click(point, node)`, `finish()`, `sketch`, and
 * `grab(pick, node)`, which may return `{move(pixel), drop(pixel)}` to take a drag from the camera.
 */
const tool = () => task ?? standing;

/** Take up a tool for one job, until it ends or Escape is pressed. */
export function use(next) {
  task = next;
  redraw();
}

export function show(scene, marked, usualTool, emptyText) {
  [content, standing] = [marked, usualTool];
  if ((scene?.id ?? null) !== wanted) load(scene);
  const waiting = scene ? (cloud.scene ? "" : "Loading the map…") : emptyText;
  setText($("#empty"), waiting || (cloud.gl ? "" : "This browser has no WebGL 2, so the map itself is not drawn."));
  redraw();
}

async function load(scene) {
  wanted = scene?.id ?? null;
  cloud.scene = null;
  redraw(true);
  if (!scene) return;
  try {
    const response = buffers.has(scene.id) ? null : await fetch(`map/${scene.id}`);
    if (response && !response.ok) throw new Error(response.statusText);
    if (response) buffers.set(scene.id, await response.arrayBuffer());
  } catch {
    return setTimeout(() => wanted === scene.id && (wanted = null), 1000);
  }
  if (buffers.size > 3) buffers.delete([...buffers.keys()].find((id) => id !== scene.id));
  if (wanted !== scene.id) return;
  cloud.show(scene, buffers.get(scene.id));
  const storeys = scene.storeys.length ? scene.storeys.length + 1 : 0;
  $("#storey").replaceChildren(new Option("all"), ...Array.from({ length: storeys }, (_, k) => new Option(k + 1)));
  resetCut();
  fit();
}

function resetCut() {
  const { low, high, top } = cloud.scene;
  const most = Math.ceil($("#whole").checked ? top : high[2]);
  Object.assign($("#cut"), { min: Math.floor(low[2]), max: most, value: most });
}

function fit(azimuth = -1.15, elevation = 0.8) {
  Object.assign(camera, { azimuth, elevation });
  measure();
  if (cloud.scene) camera.fit(cloud.sample());
  redraw(true);
}

function measure() {
  Object.assign(camera, { width: canvas.clientWidth, height: canvas.clientHeight });
  camera.update();
}

function redraw(alsoTheMap = false) {
  needs = { cloud: needs.cloud || alsoTheMap, marks: true };
}

function paint() {
  requestAnimationFrame(paint);
  if (needs.cloud) {
    const storey = $("#storey").selectedIndex, cuts = [-1e9, ...(cloud.scene?.storeys ?? []), 1e9];
    const [low, high] = storey > 0 && cloud.scene ? cuts.slice(storey - 1) : [-1e9, 1e9];
    const cut = [low, Math.min(high, $("#cut").valueAsNumber)];
    measure();
    cloud.draw(camera, { colouring: $("#colouring").selectedIndex, cut, whole: $("#whole").checked });
    setText($("#cut-height"), `${$("#cut").valueAsNumber.toFixed(1)} m`);
    document.body.dataset.map = cloud.scene?.id ?? "";
  }
  if (needs.marks) {
    marks.draw(cloud.scene ? { ...content, sketch: tool().sketch } : {});
    setText($("#hint"), (cloud.scene && tool().hint) || "");
    $("#view-controls").hidden = !cloud.scene;
    fill($("#legend"), cloud.scene ? legend() : [], ([name, colour]) => make("span", "", swatch(colour), name));
  }
  needs = {};
}

function legend() {
  const { graph, ages, blocked } = content, { low, high, top } = cloud.scene;
  const highest = $("#whole").checked ? top : high[2];
  const ends = [null, ["easy", "costly"], [low[2], highest].map((z) => `${z.toFixed(1)} m`)][$("#colouring").selectedIndex];
  const keys = ends ? [[ends[0], SCALE[0]], [ends[1], SCALE.at(-1)]] : [...KINDS];
  if (ages) keys.push(["just visited", idlenessColour(0)], [`${idlenessScale(graph?.nodes ?? [], ages) / 60} min idle, or due`, idlenessColour(1)]);
  if (blocked?.length) keys.push(["found blocked", MARKS.blocked]);
  return [...keys, ...(graph?.layers ?? []).map((layer) => [`poor ${layer.name}`, "#b388ff"])];
}

canvas.onpointerdown = (down) => {
  if (!cloud.scene) return;
  const pixel = [down.offsetX, down.offsetY], node = marks.nodeAt(content.graph?.nodes ?? [], pixel);
  const held = down.button === 0 && !down.shiftKey && tool().grab?.(() => cloud.pick(pixel), node);
  let last = pixel, isDrag = false;
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    isDrag ||= Math.hypot(offsetX - pixel[0], offsetY - pixel[1]) > 4;
    if (!isDrag) return;
    if (held) held.move([offsetX, offsetY]);
    else camera[down.button === 0 && !down.shiftKey ? "orbit" : "pan"](offsetX - last[0], offsetY - last[1]);
    last = [offsetX, offsetY];
    camera.update();
    redraw(!held);
  };
  canvas.onpointerup = canvas.onpointercancel = ({ type }) => {
    canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
    if (type === "pointerup" && isDrag && held) held.drop(last);
    else if (type === "pointerup" && !isDrag && down.button === 0) tool().click?.(cloud.pick(pixel), node);
    redraw();
  };
};
canvas.onwheel = (event) => {
  event.preventDefault();
  camera.zoom(Math.exp(Math.sign(event.deltaY) * Math.min(0.2, Math.abs(event.deltaY) / 400)), [event.offsetX, event.offsetY]);
  camera.update();
  redraw(true);
};
canvas.oncontextmenu = (event) => event.preventDefault();
addEventListener("keydown", (event) => {
  if (event.key === "Escape") use(null);
  if (event.key === "Enter" && task?.finish) {
    event.preventDefault();
    task.finish();
  }
});
$("#view-controls").oninput = ({ target }) => {
  if (target.id === "whole") resetCut();
  redraw(true);
};
$("#fit").onclick = () => fit();
$("#above").onclick = () => fit(-Math.PI / 2, Math.PI / 2);
new ResizeObserver(() => redraw(true)).observe(canvas);
paint();

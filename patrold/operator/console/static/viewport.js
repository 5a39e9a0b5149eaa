// This module runs the 3D view: which map it shows, how that is cut and coloured, and what the pointer does in it.

/** @import { Pixel } from "./camera.js" */
/** @import { GraphNode, Point, Scene } from "./messages.js" */
/** @import { OverlayContent } from "./overlay.js" */

/**
 * A tool says what the pointer does in the view.
 * @typedef {object} Tool
 * @property {string} [hint] This tells the operator how to use the tool.
 * @property {Point[]} [sketch] These points are drawn as a dashed line.
 * @property {(point: Point | null, node?: GraphNode) => void} [click] It is given the floor and the node at a click.
 * @property {(pickFloor: () => Point | null, node?: GraphNode) => Drag | null | undefined} [grab]
 *   It is called at a press. If it returns a drag, the pointer moves that and not the camera.
 * @property {() => void} [finish] It is called when Enter is pressed.
 */
/** @typedef {{ move(pixel: Pixel): void, drop(pixel: Pixel): void }} Drag */

import { Camera } from "./camera.js";
import { Cloud, GRADIENT, KINDS } from "./cloud.js";
import { fill, find, findAs, make, setText, swatch } from "./dom.js";
import { MARK_COLOURS, Overlay, idlenessColour, idlenessScale } from "./overlay.js";

const canvas = findAs("#marks", HTMLCanvasElement);
const colouringList = findAs("#colouring", HTMLSelectElement), storeyList = findAs("#storey", HTMLSelectElement);
const cutSlider = findAs("#cut", HTMLInputElement), wholeMapBox = findAs("#whole", HTMLInputElement);

export const camera = new Camera();
export const cloud = new Cloud(findAs("#map", HTMLCanvasElement), camera);
const overlay = new Overlay(canvas, camera, cloud);

/**
 * The points of a few scenes are kept by their ids, so that a change of tab fetches nothing.
 * @type {Map<string, ArrayBuffer>}
 */
const fetchedPoints = new Map();
/** @type {string | null} */
let wantedSceneId = null;
/** @type {OverlayContent} */
let content = {};
/** @type {Tool} */
let tabTool = {};
/** @type {Tool | null} */
let temporaryTool = null;
let isCloudStale = true, isOverlayStale = true;

const currentTool = () => temporaryTool ?? tabTool;

/**
 * Use a tool in place of the tab's own, until this is called with null or Escape is pressed.
 * @param {Tool | null} tool
 */
export function useTool(tool) {
  temporaryTool = tool;
  redraw();
}

/**
 * Show a tab's map, and what lies over it.
 * @param {Scene | null | undefined} scene
 * @param {OverlayContent} overlayContent
 * @param {Tool} tool
 * @param {string} emptyText It is shown if there is no scene.
 */
export function show(scene, overlayContent, tool, emptyText) {
  [content, tabTool] = [overlayContent, tool];
  if ((scene?.id ?? null) !== wantedSceneId) load(scene);
  const waiting = scene ? (cloud.scene ? "" : "Loading the map…") : emptyText;
  setText(find("#empty"), waiting || (cloud.gl ? "" : "This browser has no WebGL 2, so the map itself is not drawn."));
  redraw();
}

/** @param {Scene | null | undefined} scene */
async function load(scene) {
  wantedSceneId = scene?.id ?? null;
  cloud.scene = null;
  redraw(true);
  if (!scene) return;
  let points = fetchedPoints.get(scene.id);
  try {
    points ??= await fetchPoints(scene);
  } catch {
    // Forget the scene after a second, so that the next call of `show` tries again.
    setTimeout(() => {
      if (wantedSceneId === scene.id) wantedSceneId = null;
    }, 1000);
    return;
  }
  fetchedPoints.set(scene.id, points);
  const oldestOther = [...fetchedPoints.keys()].find((id) => id !== scene.id);
  if (oldestOther && fetchedPoints.size > 3) fetchedPoints.delete(oldestOther);
  if (wantedSceneId !== scene.id) return;
  cloud.show(scene, points);
  const storeyCount = scene.storeys.length ? scene.storeys.length + 1 : 0;
  const storeys = Array.from({ length: storeyCount }, (_, index) => new Option(String(index + 1)));
  storeyList.replaceChildren(new Option("all"), ...storeys);
  resetCut(scene);
  fit();
}

/** @param {Scene} scene */
async function fetchPoints(scene) {
  const response = await fetch(`map/${scene.id}`);
  if (!response.ok) throw new Error(response.statusText);
  return response.arrayBuffer();
}

/** @param {Scene} scene */
const highestShown = (scene) => (wholeMapBox.checked ? scene.top : scene.high[2]);

/**
 * Fit the cut's slider to the heights of a scene, and set it to cut nothing away.
 * @param {Scene} scene
 */
function resetCut(scene) {
  cutSlider.min = String(Math.floor(scene.low[2]));
  cutSlider.max = String(Math.ceil(highestShown(scene)));
  cutSlider.value = cutSlider.max;
}

/** Show the whole site from this direction. */
function fit(azimuth = -1.15, elevation = 0.8) {
  camera.azimuth = azimuth;
  camera.elevation = elevation;
  resizeCamera();
  if (cloud.scene) camera.fit(cloud.sample());
  redraw(true);
}

function resizeCamera() {
  camera.width = canvas.clientWidth;
  camera.height = canvas.clientHeight;
  camera.update();
}

/** Have the overlay drawn again in the next frame. */
function redraw(alsoTheMap = false) {
  isCloudStale ||= alsoTheMap;
  isOverlayStale = true;
}

/** Draw whatever is stale. This runs once in every frame. */
function paint() {
  requestAnimationFrame(paint);
  const { scene } = cloud;
  if (isCloudStale) {
    const storey = storeyList.selectedIndex, boundaries = [-1e9, ...(scene?.storeys ?? []), 1e9];
    const [low, high] = storey > 0 && scene ? boundaries.slice(storey - 1) : [-1e9, 1e9];
    const cutHeight = cutSlider.valueAsNumber, whole = wholeMapBox.checked;
    resizeCamera();
    cloud.draw({ colouring: colouringList.selectedIndex, cut: [low, Math.min(high, cutHeight)], whole });
    setText(find("#cut-height"), `${cutHeight.toFixed(1)} m`);
    document.body.dataset.map = scene?.id ?? "";
  }
  if (isOverlayStale) {
    if (scene) nameStoreys(scene);
    overlay.draw(scene ? { ...content, sketch: currentTool().sketch } : {});
    setText(find("#hint"), (scene && currentTool().hint) || "");
    find("#view-controls").hidden = !scene;
    fill(find("#legend"), scene ? legend(scene) : [], ([name, colour]) => make("span", "", swatch(colour), name));
  }
  isCloudStale = isOverlayStale = false;
}

/**
 * Call each storey by the name of its level, if the graph gives one, and otherwise by its number.
 * @param {Scene} scene
 */
function nameStoreys({ storeys }) {
  const bounds = [-1e9, ...storeys, 1e9], levels = content.graph?.levels ?? [];
  [...storeyList.options].slice(1).forEach((option, index) => {
    const level = levels.find(({ elevation }) => bounds[index] <= elevation && elevation < bounds[index + 1]);
    setText(option, level?.name ?? String(index + 1));
  });
}

/** @param {Scene} scene */
function legend(scene) {
  const { graph, ages, blocked } = content;
  const heights = [scene.low[2], highestShown(scene)].map((z) => `${z.toFixed(1)} m`);
  // The colourings are by label, by traversability and by height. Only the last two use the gradient.
  const ends = [null, ["easy", "costly"], heights][colouringList.selectedIndex];
  /** @type {[name: string, colour: string][]} */
  const entries = ends ? [[ends[0], GRADIENT[0]], [ends[1], GRADIENT[GRADIENT.length - 1]]] : [...KINDS];
  if (ages) {
    const minutes = idlenessScale(graph?.nodes ?? [], ages) / 60;
    entries.push(["just visited", idlenessColour(0)], [`${minutes} min idle, or due`, idlenessColour(1)]);
  }
  if (graph?.doors.length || graph?.lifts.length) entries.push(["door or lift", MARK_COLOURS.door]);
  if (blocked?.length) entries.push(["found blocked", MARK_COLOURS.blocked]);
  for (const layer of graph?.layers ?? []) entries.push([`poor ${layer.name}`, "#b388ff"]);
  return entries;
}

/**
 * @param {MouseEvent} event
 * @returns {Pixel}
 */
const pixelOf = (event) => [event.offsetX, event.offsetY];

/** @param {PointerEvent} press */
canvas.onpointerdown = (press) => {
  if (!cloud.scene) return;
  const start = pixelOf(press), node = overlay.nodeAt(content.graph?.nodes ?? [], start);
  const isPlainPress = press.button === 0 && !press.shiftKey;
  const toolDrag = isPlainPress && currentTool().grab?.(() => cloud.pick(start), node);
  let last = start, hasMoved = false;
  canvas.setPointerCapture(press.pointerId);
  canvas.onpointermove = (move) => {
    const pixel = pixelOf(move);
    hasMoved ||= Math.hypot(pixel[0] - start[0], pixel[1] - start[1]) > 4;
    if (!hasMoved) return;
    if (toolDrag) toolDrag.move(pixel);
    else camera[isPlainPress ? "orbit" : "pan"](pixel[0] - last[0], pixel[1] - last[1]);
    last = pixel;
    camera.update();
    redraw(!toolDrag);
  };
  canvas.onpointerup = canvas.onpointercancel = ({ type }) => {
    canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
    if (type === "pointerup" && hasMoved && toolDrag) toolDrag.drop(last);
    else if (type === "pointerup" && !hasMoved && press.button === 0) currentTool().click?.(cloud.pick(start), node);
    redraw();
  };
};
/** @param {WheelEvent} event */
canvas.onwheel = (event) => {
  event.preventDefault();
  camera.zoom(Math.exp(Math.sign(event.deltaY) * Math.min(0.2, Math.abs(event.deltaY) / 400)), pixelOf(event));
  camera.update();
  redraw(true);
};
/** @param {MouseEvent} event */
canvas.oncontextmenu = (event) => event.preventDefault();
addEventListener("keydown", (event) => {
  if (event.key === "Escape") useTool(null);
  if (event.key === "Enter" && temporaryTool?.finish) {
    event.preventDefault();
    temporaryTool.finish();
  }
});
find("#view-controls").oninput = ({ target }) => {
  if (target === wholeMapBox && cloud.scene) resetCut(cloud.scene);
  redraw(true);
};
find("#fit").onclick = () => fit();
find("#above").onclick = () => fit(-Math.PI / 2, Math.PI / 2);
new ResizeObserver(() => redraw(true)).observe(canvas);
paint();

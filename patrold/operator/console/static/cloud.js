// This module draws the map's points with WebGL.
// It draws only when the view changes, so that a large map costs nothing while robots move.

/** @import { Camera, Pixel, Projection } from "./camera.js" */
/** @import { Point, Pose, Scene } from "./messages.js" */
/** @typedef {[lowest: number, highest: number]} HeightRange */

/**
 * Each kind of point has a name and a colour. The server gives a point's kind as an index into this list.
 * @type {[name: string, colour: string][]}
 */
export const KINDS = [
  ["floor", "#3f5a6b"], ["ramp or stairs", "#8a7442"], ["surmountable", "#94603f"],
  ["wall", "#8b99a8"], ["too tight", "#283744"], ["cut off", "#4a4170"],
];
export const GRADIENT = ["#1d5561", "#35558c", "#6b4a94", "#a8546f"];
const WALL_KIND = 3;
// A point is three floats for its position, a byte for its kind, a byte for its cost, and two spare bytes.
const BYTES_PER_POINT = 16, KIND_OFFSET = 12;
/** The height of the top floor is kept for square blocks of the view that are this many pixels wide. */
const BLOCK_PIXELS = 6;

/** @param {string} hex */
const shaderColour = (hex) => `vec3(${[1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16) / 255)})`;
const VERTEX_SHADER = `#version 300 es
in vec3 point; in vec2 kindAndCost;
uniform vec3 eye, right, up, ahead;
// This holds the number of the colouring, and the heights at which the gradient starts and ends.
uniform vec3 look;
// This holds the focal lengths across and up, the pixels that a cell covers at 1 m, and the distance of the far plane.
uniform vec4 lens;
// This holds the lowest and highest z that are shown, and the size of a cell.
uniform vec3 cut;
out vec3 colour;
const vec3 kinds[6] = vec3[](${KINDS.map(([, hex]) => shaderColour(hex))});
const vec3 gradient[4] = vec3[](${GRADIENT.map(shaderColour)});
vec3 gradientAt(float share) {
  float place = 2.999 * clamp(share, 0., 1.);
  return mix(gradient[int(place)], gradient[int(place) + 1], fract(place));
}
void main() {
  vec3 fromEye = point - eye;
  float kind = kindAndCost.x, cost = kindAndCost.y;
  float depth = dot(fromEye, ahead), height = (point.z - look.y) / (look.z - look.y);
  bool isWall = kind == ${WALL_KIND}.;
  float across = lens.x * dot(fromEye, right), upward = lens.y * dot(fromEye, up);
  gl_Position = vec4(across, upward, (2. * depth / lens.w - 1.) * depth, depth);
  if (point.z < cut.x || point.z > cut.y) gl_Position = vec4(2, 2, 2, 1);
  gl_PointSize = max(1.5, lens.z / depth);
  colour = kinds[int(kind)];
  if (look.x == 1. && cost > 0.) colour = gradientAt((cost / 50. - 1.) / 1.5);
  if (look.x == 2. && isWall) colour = mix(colour, 1.6 * gradientAt(height), .6);
  else if (look.x == 2.) colour = gradientAt(height) * (cost > 0. ? 1. : .75);
  else if (!isWall) colour *= .85 + .55 * clamp(height, 0., 1.);
  if (isWall) colour *= .62 + .08 * mod(floor(point.z / cut.z + .5), 2.) + .3 * clamp(height, 0., 1.);
}`;
const FRAGMENT_SHADER = `#version 300 es
precision mediump float; in vec3 colour; out vec4 pixel;
void main() { pixel = vec4(colour, 1); }`;

export class Cloud {
  /** @type {Scene | null} */
  scene = null;
  /**
   * Only what lies between these heights is shown.
   * @type {HeightRange}
   */
  cut = [-Infinity, Infinity];
  #camera;
  #program;
  #shownCount = 0;
  #floats = new Float32Array();
  #bytes = new Uint8Array();
  #floorHeights = new Float32Array();
  #blocksPerRow = 0;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Camera} camera
   */
  constructor(canvas, camera) {
    this.#camera = camera;
    this.gl = canvas.getContext("webgl2", { antialias: false });
    canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    canvas.addEventListener("webglcontextrestored", () => location.reload());
    this.#program = this.gl && setUpProgram(this.gl);
  }

  /**
   * @param {Scene} scene
   * @param {ArrayBuffer} points
   */
  show(scene, points) {
    this.scene = scene;
    this.#floats = new Float32Array(points);
    this.#bytes = new Uint8Array(points);
    this.gl?.bufferData(this.gl.ARRAY_BUFFER, points, this.gl.STATIC_DRAW);
  }

  /** Return some of the site's points, to fit the view to. */
  sample() {
    const { scene } = this;
    if (!scene) return [];
    const step = Math.ceil(scene.close / 1500);
    return Array.from({ length: Math.floor(scene.close / step) }, (_, index) => this.#point(scene, index * step));
  }

  /** @param {{ colouring: number, cut: HeightRange, whole: boolean }} options */
  draw({ colouring, cut, whole }) {
    const { gl, scene } = this, camera = this.#camera, program = this.#program;
    this.cut = cut;
    this.#shownCount = scene ? (whole ? scene.count : scene.close) : 0;
    this.#findFloorHeights();
    if (!gl || !program) return;
    const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    if (!scene) return;
    const originZ = scene.origin[2], span = Math.hypot(...scene.high.map((value, axis) => value - scene.low[axis]));
    const gradientTop = Math.max(whole ? scene.top : scene.high[2], scene.low[2] + 1);
    const cellPixels = 1.38 * scene.cell * camera.focalPixels * devicePixelRatio;
    const farPlane = camera.distance + 4 * span + 500;
    const uniforms = {
      eye: camera.eye.map((value, axis) => value - scene.origin[axis]),
      right: camera.right, up: camera.up, ahead: camera.ahead,
      look: [colouring, scene.low[2] - originZ, gradientTop - originZ],
      lens: [(2 * camera.focalPixels) / camera.width, (2 * camera.focalPixels) / camera.height, cellPixels, farPlane],
      cut: [cut[0] - originZ, cut[1] - originZ, scene.cell],
    };
    for (const [name, values] of Object.entries(uniforms)) {
      gl[values.length === 4 ? "uniform4fv" : "uniform3fv"](gl.getUniformLocation(program, name), values);
    }
    gl.drawArrays(gl.POINTS, 0, this.#shownCount);
  }

  /**
   * Return the point on the floor that is seen at a pixel, or null. Where storeys overlap, it is the one on top.
   * @param {Pixel} pixel
   */
  pick(pixel) {
    const { scene } = this;
    if (!scene) return null;
    let highest = -Infinity;
    this.#forEachFloorPoint(scene, 1, (point, [column, row, scale]) => {
      const reach = Math.max(2, scene.cell * scale);
      const isUnder = Math.abs(column - pixel[0]) <= reach && Math.abs(row - pixel[1]) <= reach;
      if (isUnder && point[2] > highest) highest = point[2];
    });
    return highest === -Infinity ? null : this.#camera.unproject(pixel, highest);
  }

  /**
   * Tell whether a floor above hides this point.
   * @param {Point | Pose} point
   */
  hides(point) {
    const pixel = this.#camera.project(point);
    if (!pixel || pixel[0] < 0 || pixel[0] >= this.#camera.width) return false;
    const block = Math.floor(pixel[1] / BLOCK_PIXELS) * this.#blocksPerRow + Math.floor(pixel[0] / BLOCK_PIXELS);
    return this.#floorHeights[block] > point[2] + 1;
  }

  /**
   * @param {Scene} scene
   * @param {number} index
   * @returns {Point}
   */
  #point({ origin }, index) {
    const floats = this.#floats;
    return [floats[4 * index] + origin[0], floats[4 * index + 1] + origin[1], floats[4 * index + 2] + origin[2]];
  }

  /**
   * Visit the shown points that are not walls. A `step` above 1 skips some, to save time on a large map.
   * @param {Scene} scene
   * @param {number} step
   * @param {(point: Point, pixel: Projection) => void} visit
   */
  #forEachFloorPoint(scene, step, visit) {
    for (let index = 0; index < this.#shownCount; index += step) {
      if (this.#bytes[BYTES_PER_POINT * index + KIND_OFFSET] === WALL_KIND) continue;
      const point = this.#point(scene, index);
      const pixel = point[2] >= this.cut[0] && point[2] <= this.cut[1] && this.#camera.project(point);
      if (pixel) visit(point, pixel);
    }
  }

  /** Note the height of the top floor in each block of pixels, so that `hides` only has to look it up. */
  #findFloorHeights() {
    const { scene } = this, { width, height } = this.#camera;
    const blocksPerRow = Math.ceil(width / BLOCK_PIXELS);
    const heights = new Float32Array(blocksPerRow * Math.ceil(height / BLOCK_PIXELS)).fill(-Infinity);
    this.#blocksPerRow = blocksPerRow;
    this.#floorHeights = heights;
    if (!scene?.storeys.length) return;
    this.#forEachFloorPoint(scene, Math.ceil(this.#shownCount / 200000), (point, [column, row, scale]) => {
      const reach = Math.min(40, 0.6 * scene.cell * scale);
      const [left, right] = [Math.max(0, column - reach), Math.min(width - 1, column + reach)];
      for (let down = Math.floor((row - reach) / BLOCK_PIXELS); down <= (row + reach) / BLOCK_PIXELS; down++) {
        for (let across = Math.floor(left / BLOCK_PIXELS); across <= right / BLOCK_PIXELS; across++) {
          const block = down * blocksPerRow + across;
          if (heights[block] < point[2]) heights[block] = point[2];
        }
      }
    });
  }
}

/**
 * Compile the shaders, and tell them how a point is laid out. Return null if the browser has taken the context away.
 * @param {WebGL2RenderingContext} gl
 */
function setUpProgram(gl) {
  const program = gl.createProgram();
  /** @type {[kind: number, source: string][]} */
  const shaders = [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]];
  for (const [kind, source] of shaders) {
    const shader = gl.createShader(kind);
    if (!shader) return null;
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
  const attributes = [
    { name: "point", size: 3, type: gl.FLOAT, offset: 0 },
    { name: "kindAndCost", size: 2, type: gl.UNSIGNED_BYTE, offset: KIND_OFFSET },
  ];
  for (const { name, size, type, offset } of attributes) {
    const place = gl.getAttribLocation(program, name);
    gl.enableVertexAttribArray(place);
    gl.vertexAttribPointer(place, size, type, false, BYTES_PER_POINT, offset);
  }
  gl.enable(gl.DEPTH_TEST);
  return program;
}

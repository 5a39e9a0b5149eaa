// The map's points in WebGL. They are drawn only when the view changes, so a large map costs nothing while robots move.

export const KINDS = [
  ["floor", "#3f5a6b"], ["ramp or stairs", "#8a7442"], ["surmountable", "#94603f"],
  ["wall", "#8b99a8"], ["too tight", "#283744"], ["cut off", "#4a4170"],
];
export const SCALE = ["#1d5561", "#35558c", "#6b4a94", "#a8546f"];
const WALL = 3, ROW = 16, COARSE = 6;

const vec3 = (hex) => `vec3(${[1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16) / 255)})`;
const VERTEX = `#version 300 es
in vec3 point; in vec2 facts;
uniform vec3 eye, right, up, ahead, look; // look: the colouring, and the lowest and highest of the height scale
uniform vec4 lens;                        // the focal length across and up, a cell in pixels at 1 m, and the far plane
uniform vec3 cut;                         // the lowest and highest z that is shown, and the cell
out vec3 colour;
const vec3 kinds[6] = vec3[](${KINDS.map(([, hex]) => vec3(hex))});
const vec3 scale[4] = vec3[](${SCALE.map(vec3)});
vec3 along(float share) {
  float k = 2.999 * clamp(share, 0., 1.);
  return mix(scale[int(k)], scale[int(k) + 1], fract(k));
}
void main() {
  vec3 d = point - eye;
  float depth = dot(d, ahead), height = (point.z - look.y) / (look.z - look.y);
  bool isWall = facts.x == ${WALL}.;
  gl_Position = vec4(lens.x * dot(d, right), lens.y * dot(d, up), (2. * depth / lens.w - 1.) * depth, depth);
  if (point.z < cut.x || point.z > cut.y) gl_Position = vec4(2, 2, 2, 1);
  gl_PointSize = max(1.5, lens.z / depth);
  colour = kinds[int(facts.x)];
  if (look.x == 1. && facts.y > 0.) colour = along((facts.y / 50. - 1.) / 1.5);
  if (look.x == 2. && isWall) colour = mix(colour, 1.6 * along(height), .6);
  else if (look.x == 2.) colour = along(height) * (facts.y > 0. ? 1. : .75);
  else if (!isWall) colour *= .85 + .55 * clamp(height, 0., 1.);
  if (isWall) colour *= .62 + .08 * mod(floor(point.z / cut.z + .5), 2.) + .3 * clamp(height, 0., 1.);
}`;
const FRAGMENT = `#version 300 es
precision mediump float; in vec3 colour; out vec4 pixel;
void main() { pixel = vec4(colour, 1); }`;

export class Cloud {
  scene = null;
  #count = 0;

  constructor(canvas) {
    this.gl = canvas.getContext("webgl2", { antialias: false });
    canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    canvas.addEventListener("webglcontextrestored", () => location.reload());
    const { gl } = this;
    if (!gl) return;
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
    for (const [name, size, type, offset] of [["point", 3, gl.FLOAT, 0], ["facts", 2, gl.UNSIGNED_BYTE, 12]]) {
      const place = gl.getAttribLocation(this.program, name);
      gl.enableVertexAttribArray(place);
      gl.vertexAttribPointer(place, size, type, false, ROW, offset);
    }
    gl.enable(gl.DEPTH_TEST);
  }

  show(scene, buffer) {
    Object.assign(this, { scene, floats: new Float32Array(buffer), bytes: new Uint8Array(buffer) });
    this.gl?.bufferData(this.gl.ARRAY_BUFFER, buffer, this.gl.STATIC_DRAW);
  }

  /** Some of the site's points, to fit the view to. */
  sample() {
    const step = Math.ceil(this.scene.close / 1500);
    return Array.from({ length: Math.floor(this.scene.close / step) }, (_, k) => this.#point(k * step));
  }

  draw(camera, { colouring, cut, whole }) {
    const { gl, scene } = this;
    Object.assign(this, { camera, cut });
    this.#count = scene ? (whole ? scene.count : scene.close) : 0;
    this.#rasterize();
    if (!gl) return;
    const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    if (!scene) return;
    const z = scene.origin[2], span = Math.hypot(...scene.high.map((value, k) => value - scene.low[k]));
    const size = 1.38 * scene.cell * camera.focal * devicePixelRatio;
    const uniforms = {
      eye: camera.eye.map((value, k) => value - scene.origin[k]),
      right: camera.right, up: camera.up, ahead: camera.ahead,
      look: [colouring, scene.low[2] - z, Math.max(whole ? scene.top : scene.high[2], scene.low[2] + 1) - z],
      lens: [(2 * camera.focal) / camera.width, (2 * camera.focal) / camera.height, size, camera.distance + 4 * span + 500],
      cut: [cut[0] - z, cut[1] - z, scene.cell],
    };
    for (const [name, values] of Object.entries(uniforms)) {
      gl[`uniform${values.length}fv`](gl.getUniformLocation(this.program, name), values);
    }
    gl.drawArrays(gl.POINTS, 0, this.#count);
  }

  /** The point on the floor that is seen at a pixel, or null. Where storeys overlap, it is the one on top. */
  pick(pixel) {
    let best = null;
    this.#eachFloor(1, (point, [column, row, scale]) => {
      const reach = Math.max(2, this.scene.cell * scale);
      const isUnder = Math.abs(column - pixel[0]) <= reach && Math.abs(row - pixel[1]) <= reach;
      if (isUnder && (!best || point[2] > best[2])) best = point;
    });
    return best && this.camera.at(pixel, best[2]);
  }

  /** Whether a floor above hides this point. */
  hides(point) {
    const pixel = this.camera.project(point);
    if (!pixel || pixel[0] < 0 || pixel[0] >= this.camera.width) return false;
    return this.heights[Math.floor(pixel[1] / COARSE) * this.columns + Math.floor(pixel[0] / COARSE)] > point[2] + 1;
  }

  #point(index) {
    const { floats, scene: { origin } } = this;
    return [floats[4 * index] + origin[0], floats[4 * index + 1] + origin[1], floats[4 * index + 2] + origin[2]];
  }

  #eachFloor(step, visit) {
    for (let index = 0; index < this.#count; index += step) {
      if (this.bytes[ROW * index + 12] === WALL) continue;
      const point = this.#point(index);
      const pixel = point[2] >= this.cut[0] && point[2] <= this.cut[1] && this.camera.project(point);
      if (pixel) visit(point, pixel);
    }
  }

  /** The height of the top floor in each block of pixels. */
  #rasterize() {
    const columns = (this.columns = Math.ceil(this.camera.width / COARSE));
    const heights = (this.heights = new Float32Array(columns * Math.ceil(this.camera.height / COARSE)).fill(-Infinity));
    if (!this.scene?.storeys.length) return;
    this.#eachFloor(Math.ceil(this.#count / 200000), (point, [column, row, scale]) => {
      const half = Math.min(40, 0.6 * this.scene.cell * scale);
      const [left, right] = [Math.max(0, column - half), Math.min(this.camera.width - 1, column + half)];
      for (let j = Math.floor((row - half) / COARSE); j <= (row + half) / COARSE; j++) {
        for (let i = Math.floor(left / COARSE); i <= right / COARSE; i++) {
          if (heights[j * columns + i] < point[2]) heights[j * columns + i] = point[2];
        }
      }
    });
  }
}

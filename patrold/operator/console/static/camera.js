// A camera that circles a point on the map. Coordinates are the map's own, with z up.

const FOCAL = 2.4; // in halves of the view's height

export class Camera {
  target = [0, 0, 0];
  azimuth = -1.15;
  elevation = 0.8;
  distance = 20;
  width = 1;
  height = 1;

  /** Call after any change. */
  update() {
    const [ca, sa, ce, se] = [this.azimuth, this.elevation].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
    this.right = [-sa, ca, 0];
    this.up = [-ca * se, -sa * se, ce];
    this.ahead = [-ca * ce, -sa * ce, -se];
    this.eye = this.target.map((value, k) => value - this.distance * this.ahead[k]);
    this.focal = (FOCAL * this.height) / 2;
  }

  /** The pixel that shows a point, and how many pixels a metre has there; null if it is behind the camera. */
  project([x, y, z]) {
    const { eye, right, up, ahead } = this;
    const dx = x - eye[0], dy = y - eye[1], dz = z - eye[2];
    const depth = dx * ahead[0] + dy * ahead[1] + dz * ahead[2];
    if (depth < 0.2) return null;
    const scale = this.focal / depth;
    return [
      this.width / 2 + scale * (dx * right[0] + dy * right[1]),
      this.height / 2 - scale * (dx * up[0] + dy * up[1] + dz * up[2]),
      scale,
    ];
  }

  /** Where a pixel's ray is at this height. */
  at([column, row], z) {
    const [across, down] = [(column - this.width / 2) / this.focal, (this.height / 2 - row) / this.focal];
    const ray = this.ahead.map((value, k) => value + across * this.right[k] + down * this.up[k]);
    return this.eye.map((value, k) => value + (ray[k] * (z - this.eye[2])) / ray[2]);
  }

  /** Come as close as shows all these points. */
  fit(points) {
    this.target = [0, 1, 2].map((k) => (Math.min(...points.map((p) => p[k])) + Math.max(...points.map((p) => p[k]))) / 2);
    const extent = (k) => {
      const values = points.map((point) => this.project(point)?.[k] ?? NaN);
      return [Math.min(...values), Math.max(...values)];
    };
    this.distance = 4 * Math.max(1, ...points.map((point) => Math.hypot(...point.map((v, k) => v - this.target[k]))));
    for (let round = 0; round < 12; round++) {
      this.update();
      const [[left, right], [top, bottom]] = [extent(0), extent(1)];
      this.pan((this.width - left - right) / 2, (this.height + 10 - top - bottom) / 2);
      const share = Math.max((right - left) / (this.width - 90), (bottom - top) / (this.height - 130));
      if (share > 0) this.distance *= Math.sqrt(share);
    }
    this.update();
  }

  orbit(across, down) {
    this.azimuth -= across * 0.006;
    this.elevation = Math.min(Math.PI / 2, Math.max(0.1, this.elevation + down * 0.006));
  }

  /** Along the floor. */
  pan(across, down) {
    if (!Number.isFinite(across + down)) return;
    const metres = this.distance / this.focal, onward = (down * metres) / Math.sin(this.elevation);
    this.target[0] -= across * metres * this.right[0] + onward * Math.cos(this.azimuth);
    this.target[1] -= across * metres * this.right[1] + onward * Math.sin(this.azimuth);
  }

  /** Towards what is under a pixel. */
  zoom(factor, pixel) {
    const wanted = Math.min(1e4, Math.max(1.5, this.distance * factor)), spot = this.at(pixel, this.target[2]);
    if (this.project(spot)) this.target = spot.map((value, k) => value + ((this.target[k] - value) * wanted) / this.distance);
    this.distance = wanted;
  }
}

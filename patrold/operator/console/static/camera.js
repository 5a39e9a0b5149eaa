// The camera circles a point on the map. Coordinates are the map's own, with z up.

/** @import { Point, Pose } from "./messages.js" */
/** @typedef {[column: number, row: number]} Pixel */
/** @typedef {[column: number, row: number, pixelsPerMetre: number]} Projection */

/** The focal length is measured in halves of the view's height. */
const FOCAL_LENGTH = 2.4;

/**
 * Make a point from its value on each of the three axes.
 * @param {(axis: number) => number} valueOn
 * @returns {Point}
 */
export const perAxis = (valueOn) => [valueOn(0), valueOn(1), valueOn(2)];

export class Camera {
  /** @type {Point} */
  target = [0, 0, 0];
  azimuth = -1.15;
  elevation = 0.8;
  distance = 20;
  width = 1;
  height = 1;

  // `update` works these out from the fields above.
  right = [0, 0, 0];
  up = [0, 0, 0];
  ahead = [0, 0, 0];
  eye = [0, 0, 0];
  focalPixels = 1;

  /** Work out where the camera is and which way it looks. Call this after any change. */
  update() {
    const [cosAzimuth, sinAzimuth] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [cosElevation, sinElevation] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    this.right = [-sinAzimuth, cosAzimuth, 0];
    this.up = [-cosAzimuth * sinElevation, -sinAzimuth * sinElevation, cosElevation];
    this.ahead = [-cosAzimuth * cosElevation, -sinAzimuth * cosElevation, -sinElevation];
    this.eye = perAxis((axis) => this.target[axis] - this.distance * this.ahead[axis]);
    this.focalPixels = (FOCAL_LENGTH * this.height) / 2;
  }

  /**
   * Return the pixel that shows a point, and how many pixels a metre has there. A point behind the camera gives null.
   * @param {Point | Pose} point
   * @returns {Projection | null}
   */
  project([x, y, z]) {
    const { eye, right, up, ahead } = this;
    const dx = x - eye[0], dy = y - eye[1], dz = z - eye[2];
    const depth = dx * ahead[0] + dy * ahead[1] + dz * ahead[2];
    if (depth < 0.2) return null;
    const scale = this.focalPixels / depth;
    return [
      this.width / 2 + scale * (dx * right[0] + dy * right[1]),
      this.height / 2 - scale * (dx * up[0] + dy * up[1] + dz * up[2]),
      scale,
    ];
  }

  /**
   * Return the point at height `z` that is seen at a pixel.
   * @param {Pixel} pixel
   * @param {number} z
   */
  unproject([column, row], z) {
    const across = (column - this.width / 2) / this.focalPixels, upward = (this.height / 2 - row) / this.focalPixels;
    const ray = perAxis((axis) => this.ahead[axis] + across * this.right[axis] + upward * this.up[axis]);
    return perAxis((axis) => this.eye[axis] + (ray[axis] * (z - this.eye[2])) / ray[2]);
  }

  /**
   * Move as close as possible while all these points stay in view.
   * @param {Point[]} points
   */
  fit(points) {
    /** @param {number[]} values */
    const rangeOf = (values) => [Math.min(...values), Math.max(...values)];
    this.target = perAxis((axis) => {
      const [lowest, highest] = rangeOf(points.map((point) => point[axis]));
      return (lowest + highest) / 2;
    });
    const distances = points.map((point) => Math.hypot(...perAxis((axis) => point[axis] - this.target[axis])));
    this.distance = 4 * Math.max(1, ...distances);
    for (let round = 0; round < 12; round++) {
      this.update();
      const pixels = points.map((point) => this.project(point) ?? [NaN, NaN]);
      const [left, right] = rangeOf(pixels.map(([column]) => column));
      const [top, bottom] = rangeOf(pixels.map(([, row]) => row));
      this.pan((this.width - left - right) / 2, (this.height + 10 - top - bottom) / 2);
      const share = Math.max((right - left) / (this.width - 90), (bottom - top) / (this.height - 130));
      if (share > 0) this.distance *= Math.sqrt(share);
    }
    this.update();
  }

  /**
   * Circle the target, for a drag of this many pixels.
   * @param {number} across
   * @param {number} down
   */
  orbit(across, down) {
    this.azimuth -= across * 0.006;
    this.elevation = Math.min(Math.PI / 2, Math.max(0.1, this.elevation + down * 0.006));
  }

  /**
   * Move along the floor, for a drag of this many pixels.
   * @param {number} across
   * @param {number} down
   */
  pan(across, down) {
    if (!Number.isFinite(across + down)) return;
    const metresPerPixel = this.distance / this.focalPixels;
    const onward = (down * metresPerPixel) / Math.sin(this.elevation);
    this.target[0] -= across * metresPerPixel * this.right[0] + onward * Math.cos(this.azimuth);
    this.target[1] -= across * metresPerPixel * this.right[1] + onward * Math.sin(this.azimuth);
  }

  /**
   * Multiply the distance by a factor, and keep what is under a pixel in its place.
   * @param {number} factor
   * @param {Pixel} pixel
   */
  zoom(factor, pixel) {
    const wanted = Math.min(1e4, Math.max(1.5, this.distance * factor)), spot = this.unproject(pixel, this.target[2]);
    if (this.project(spot)) {
      this.target = perAxis((axis) => spot[axis] + ((this.target[axis] - spot[axis]) * wanted) / this.distance);
    }
    this.distance = wanted;
  }
}

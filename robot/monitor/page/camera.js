// Which part of the map is on the screen. Screen points are in CSS pixels from the canvas's top left.

import { clamp, hasPlace } from "./geometry.js";

const FURTHEST = 0.05, NEAREST = 1500, FOLLOWING = 70; // pixels to a metre
const SMALLEST_VIEW_M = 4;
const MARGIN = 14, STATUS_HEIGHT = 56, SCALE_HEIGHT = 22;

export class Camera {
  x = 0;
  y = 0;
  scale = 50;
  width = 1;
  height = 1;
  mode = "whole"; // or "follow", or "free"

  toMap([x, y]) {
    return [this.x + (x - this.width / 2) / this.scale, this.y - (y - this.height / 2) / this.scale];
  }

  box() {
    return [...this.toMap([0, this.height]), ...this.toMap([this.width, 0])];
  }

  pan(right, down) {
    this.mode = "free";
    this.x -= right / this.scale;
    this.y += down / this.scale;
  }

  /** The map stays put under `about`, unless the robot is being followed. */
  zoom(factor, about = [this.width / 2, this.height / 2]) {
    const before = this.toMap(about);
    this.scale = clamp(this.scale * factor, FURTHEST, NEAREST);
    if (this.mode === "follow") return;
    const after = this.toMap(about);
    this.mode = "free";
    this.x += before[0] - after[0];
    this.y += before[1] - after[1];
  }

  toggleFollow() {
    if (this.mode === "whole") this.scale = Math.max(this.scale, FOLLOWING);
    this.mode = this.mode === "follow" ? "free" : "follow";
  }

  aim(bounds, pose) {
    if (this.mode === "follow" && hasPlace(pose)) [this.x, this.y] = [pose.x, pose.y];
    if (this.mode !== "whole" || !bounds) return;
    const [left, bottom, right, top] = bounds;
    const across = (this.width - 2 * MARGIN) / Math.max(right - left, SMALLEST_VIEW_M);
    const up = (this.height - 2 * MARGIN - STATUS_HEIGHT - SCALE_HEIGHT) / Math.max(top - bottom, SMALLEST_VIEW_M);
    this.scale = clamp(Math.min(across, up), FURTHEST, NEAREST);
    this.x = (left + right) / 2;
    this.y = (bottom + top) / 2 + (STATUS_HEIGHT - SCALE_HEIGHT) / 2 / this.scale;
  }

  /** The longest round length that fits in so many pixels. */
  roundLength(pixels) {
    const most = pixels / this.scale, power = 10 ** Math.floor(Math.log10(most));
    return power * ([5, 2].find((digit) => digit * power <= most) ?? 1);
  }
}

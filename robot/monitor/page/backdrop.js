// Paints the map. Only the part in view is put on a canvas, and no finer than the screen shows it, so a map of
// any size stays within a phone's limits.

import { boxAround, corners } from "./geometry.js";
import { BLOCK } from "./grid.js";

export class Backdrop {
  #canvas = document.createElement("canvas");
  #pictures = new Map();
  #grid = null;
  #made = "";

  paint(context, grid, camera, colours) {
    if (!grid?.known) return;
    const cellsPerPixel = 1 / (camera.scale * grid.resolution);
    const stride = Math.min(2 ** Math.max(Math.ceil(Math.log2(cellsPerPixel * 0.95)), 0), BLOCK);
    const seen = boxAround(corners(camera.box()).map((corner) => grid.cellOf(corner)));
    const box = seen.map((cell, i) => Math.floor((i < 2 ? Math.max : Math.min)(cell, grid.known[i]) / BLOCK));
    if (box[0] > box[2] || box[1] > box[3]) return;

    const made = [box, stride, grid.version, colours.wall].join();
    if (made !== this.#made || grid !== this.#grid) this.#compose(grid, box, stride, colours);
    [this.#made, this.#grid] = [made, grid];

    context.save();
    context.translate(grid.origin.x, grid.origin.y);
    context.rotate(grid.origin.theta);
    context.scale(grid.resolution, grid.resolution);
    context.imageSmoothingEnabled = false;
    const { width, height } = this.#canvas;
    context.drawImage(this.#canvas, box[0] * BLOCK, box[1] * BLOCK, width * stride, height * stride);
    context.restore();
  }

  #compose(grid, [left, bottom, right, top], stride, colours) {
    const side = BLOCK / stride, kept = new Map();
    this.#canvas.width = (right - left + 1) * side;
    this.#canvas.height = (top - bottom + 1) * side;
    const context = this.#canvas.getContext("2d");
    for (const block of grid.blocks.values()) {
      if (block.column < left || block.column > right || block.row < bottom || block.row > top) continue;
      const made = [block.version, stride, colours.wall].join(), old = this.#pictures.get(block);
      const image = old?.made === made ? old.image : picture(block.cells, stride, colours);
      kept.set(block, { made, image });
      context.putImageData(image, (block.column - left) * side, (block.row - bottom) * side);
    }
    this.#pictures = kept;
  }
}

/** A pixel is a wall if any of its cells is, so that thin walls survive zooming out. */
function picture(cells, stride, colours) {
  const side = BLOCK / stride, shift = Math.log2(stride), merged = new Uint8Array(side * side);
  for (let y = 0, i = 0; y < BLOCK; y++) {
    const start = (y >> shift) * side;
    for (let x = 0; x < BLOCK; x++, i++) {
      if (cells[i] > merged[start + (x >> shift)]) merged[start + (x >> shift)] = cells[i];
    }
  }
  const bytes = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const inks = new Uint32Array(Uint8Array.of(0, 0, 0, 0, ...bytes(colours.free), 255, ...bytes(colours.wall), 255).buffer);
  const image = new ImageData(side, side), pixels = new Uint32Array(image.data.buffer);
  for (let i = 0; i < merged.length; i++) pixels[i] = inks[merged[i]];
  return image;
}

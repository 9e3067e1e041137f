// The map's cells, in square blocks, so that it can grow any way and unknown ground costs nothing.

import { boxAround, corners, into, outOf } from "./geometry.js";

export const BLOCK = 256;
export const UNKNOWN = 0, FREE = 1, WALL = 2; // in the order in which they win when cells are merged
const NEAR_M = 0.1;

const keyOf = (column, row) => column * 65536 + row;

export class Grid {
  constructor(resolution, [x, y, theta]) {
    this.resolution = resolution;
    this.origin = { x, y, theta };
    this.blocks = new Map();
    this.known = null; // the box of cells that are not unknown
    this.version = 0;
  }

  /** Takes a rectangle of the protocol's cells, whose first is at `left`, `bottom`. */
  paste(left, bottom, width, cells) {
    let [low, first, high, last] = this.known ?? [Infinity, Infinity, -Infinity, -Infinity];
    this.version++;
    for (let y = bottom, i = 0; i < cells.length; y++) {
      for (let x = left; x < left + width; ) {
        const column = Math.floor(x / BLOCK), row = Math.floor(y / BLOCK);
        const end = Math.min((column + 1) * BLOCK, left + width);
        const offset = (y - row * BLOCK - column) * BLOCK;
        let block = this.blocks.get(keyOf(column, row));
        for (; x < end; x++, i++) {
          if (cells[i] < 0) {
            if (block) block.cells[offset + x] = UNKNOWN;
            continue;
          }
          block ??= this.#add(column, row);
          block.cells[offset + x] = cells[i] > 50 ? WALL : FREE;
          if (x < low) low = x;
          if (x >= high) high = x + 1;
          if (y < first) first = y;
          if (y >= last) last = y + 1;
        }
        if (block) block.version = this.version;
      }
    }
    if (low < high) this.known = [low, first, high, last];
  }

  #add(column, row) {
    const block = { column, row, cells: new Uint8Array(BLOCK * BLOCK) };
    this.blocks.set(keyOf(column, row), block);
    return block;
  }

  at(x, y) {
    const column = Math.floor(x / BLOCK), row = Math.floor(y / BLOCK);
    return this.blocks.get(keyOf(column, row))?.cells[(y - row * BLOCK - column) * BLOCK + x] ?? UNKNOWN;
  }

  cellOf(point) {
    return into(this.origin, point).map((metres) => Math.floor(metres / this.resolution));
  }

  nearWall(point) {
    const [x, y] = this.cellOf(point), reach = Math.min(Math.ceil(NEAR_M / this.resolution - 0.01), 5);
    for (let dy = -reach; dy <= reach; dy++) {
      for (let dx = -reach; dx <= reach; dx++) if (this.at(x + dx, y + dy) === WALL) return true;
    }
    return false;
  }

  /** In metres, or null while nothing is known. */
  bounds() {
    const metres = this.known?.map((cells) => cells * this.resolution);
    return metres ? boxAround(corners(metres).map((corner) => outOf(this.origin, corner))) : null;
  }
}

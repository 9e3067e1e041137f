// What the page knows of the robot, kept up to date from its messages.

import { bytes, cells, floats } from "./binary.js";
import { hasPlace, into, outOf, returns } from "./geometry.js";
import { Grid } from "./grid.js";

const TRAIL_STEP_M = 0.04, TRAIL_POINTS = 2500, TRAIL_GAP_M = 1;
const STALE_S = 2.5, SCAN_LIFE_S = 2;

export class Robot {
  pose = null;
  scan = null;
  particles = null;
  places = [];
  changes = null;
  health = null;
  grid = null;
  mapName = null;
  trail = [];
  #poseAt = -Infinity;
  #joined = false;
  #unpacking = Promise.resolve();

  /** Seconds since the last pose came. */
  get age() {
    return (performance.now() - this.#poseAt) / 1000;
  }

  get isStale() {
    return this.age > STALE_S;
  }

  /** Resolves once the message has taken effect. */
  async take(message) {
    if (message.type === "pose") this.#takePose(message);
    else if (message.type === "health") this.health = message;
    else if (message.type === "particles") [this.particles, this.places] = [floats(message.poses), message.places ?? []];
    else if (message.type === "changes") this.changes = { size: message.size, appeared: floats(message.appeared), gone: floats(message.gone) };
    else if (message.type === "scan") {
      const { t, x, y, theta, mount, angles, ranges, fits } = message;
      const beams = { mount, angles: floats(angles), ranges: floats(ranges), fits: fits ? bytes(fits) : [] };
      this.scan = { t, x, y, theta, points: returns(beams) };
    } else if (message.type === "map" || message.type === "tiles") {
      // Unpacking takes its own time, and tiles must not overtake the map that clears the picture for them.
      const unpack = () => (message.type === "map" ? this.#takeMap(message) : this.#takeTiles(message));
      await (this.#unpacking = this.#unpacking.then(unpack, unpack));
    }
  }

  #takePose(pose) {
    const isIdle = pose.mode === "idle", isLost = pose.status === "searching" && !isIdle;
    if (pose.jumps !== this.pose?.jumps || isLost) this.#joined = false;
    if (pose.mode !== this.pose?.mode || pose.run !== this.pose?.run) [this.trail, this.scan, this.particles, this.places] = [[], null, null, []];
    if (pose.t - this.scan?.t > SCAN_LIFE_S) [this.scan, this.particles] = [null, null];
    if (hasPlace(pose) && this.pose?.status === "tracking" && pose.jumps === this.pose.jumps) this.#carryParticles(pose);
    [this.pose, this.#poseAt] = [pose, performance.now()];
    const [x, y] = isIdle ? (pose.odom ?? []) : [pose.x, pose.y];
    if (!Number.isFinite(x) || isLost) return;
    const last = this.trail.at(-1), step = last ? Math.hypot(x - last.x, y - last.y) : Infinity;
    if (step < TRAIL_STEP_M) return;
    this.trail.push({ x, y, joined: this.#joined && step < TRAIL_GAP_M });
    this.#joined = true;
    if (this.trail.length > TRAIL_POINTS) this.trail.shift();
  }

  /** Particles come less often than poses, and would be left behind. */
  #carryParticles(to) {
    const { particles, pose: from } = this;
    for (let i = 0; i < particles?.length; i += 3) {
      particles.set(outOf(to, into(from, particles.subarray(i, i + 2))), i);
      particles[i + 2] += to.theta - from.theta;
    }
  }

  async #takeMap({ name, width, resolution, origin, cells: packed }) {
    const grid = width ? new Grid(resolution, origin) : null;
    grid?.paste(0, 0, width, await cells(packed));
    if (name !== this.mapName) this.trail = [];
    [this.grid, this.mapName] = [grid, name];
  }

  async #takeTiles({ size, resolution, origin, tiles }) {
    const unpacked = await Promise.all(tiles.map((tile) => cells(tile[2])));
    this.grid ??= new Grid(resolution, origin);
    tiles.forEach(([column, row], i) => this.grid.paste(column * size, row * size, size, unpacked[i]));
  }
}

// Paints the map and all that is on it, in metres with y upwards.

import { Backdrop } from "./backdrop.js";
import { $, write } from "./dom.js";
import { clamp, errorEllipse, hasPlace, into, outOf } from "./geometry.js";
import { HANDLE_PIXELS } from "./placing.js";

const BODY_M = 0.16, TURN = 2 * Math.PI;
const FACING_UP = { x: 0, y: 0, theta: Math.PI / 2, status: "tracking" }, AROUND = [-3, -3, 3, 3]; // with no map
const VERDICTS = { 1: "fits", 2: "misses", 3: "clashes", 4: "misses" }; // the colours of a scan's `fits`

export class Scene {
  colours = null;
  layers = { scan: true, particles: true, trail: true, changes: true };
  #backdrop = new Backdrop();
  #pen = $("map").getContext("2d");
  #pixel = 1; // in metres

  /** `tools` are what the user is doing: a ghost of the robot, strokes, a ruler and a pin. */
  paint(robot, camera, tools) {
    const { grid, pose } = robot, isIdle = pose?.mode === "idle";
    const pen = this.#pen, canvas = pen.canvas, ratio = Math.min(devicePixelRatio, 2);
    [camera.width, camera.height] = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * ratio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    camera.aim(isIdle ? AROUND : grid?.bounds(), isIdle ? FACING_UP : pose);
    const scale = camera.scale * ratio;
    this.#pixel = 1 / camera.scale;
    pen.resetTransform();
    pen.clearRect(0, 0, width, height);
    pen.setTransform(scale, 0, 0, -scale, width / 2 - camera.x * scale, height / 2 + camera.y * scale);
    pen.lineJoin = pen.lineCap = "round";

    if (isIdle) this.#surroundings(robot);
    else this.#inMap(robot, camera, tools);

    const metres = camera.roundLength(110);
    write("scale-text", metres < 1 ? `${Math.round(metres * 100)} cm` : `${metres} m`);
    $("scale-bar").style.width = `${metres * camera.scale}px`;
  }

  #inMap({ grid, pose, scan, particles, places, changes, trail, health }, camera, { ghost, strokes, ruler, pin }) {
    this.#backdrop.paint(this.#pen, grid, camera, this.colours);
    if (grid) this.#origin();
    if (strokes) return this.#strokes(strokes, grid);
    if (this.layers.changes && changes) this.#changes(changes);
    if (this.layers.trail) this.#trail(trail);
    if (this.layers.particles && particles && !ghost) this.#particles(particles);
    if (scan && (ghost || (this.layers.scan && hasPlace(scan)))) this.#scan(scan.points, ghost ?? scan, grid, !ghost);
    for (const place of health?.verdict?.unclosed ?? []) this.#ring(place, 1 / this.#pixel, "clashes", "loop not closed");
    if (ghost) this.#ghost(ghost);
    else if (pose?.status === "searching" && places.length) this.#places(places);
    else if (hasPlace(pose)) this.#robot(pose);
    if (ruler) this.#shape({ stroke: this.colours.accent, width: 2 }, (pen) => ruler.forEach((end) => pen.lineTo(...end)));
    for (const spot of ruler ?? (pin ? [pin] : [])) this.#ring(spot, 5, "accent");
  }

  /** The robot's own view: it stays in the middle, facing up the screen. */
  #surroundings({ pose, scan, trail }) {
    for (const radius of [1, 2, 3]) {
      this.#shape({ stroke: this.colours.wall, alpha: 0.2 }, (pen) => pen.arc(0, 0, radius, 0, TURN));
      this.#label(`${radius} m`, [0, -radius], "faint");
    }
    const [x, y, theta] = pose.odom ?? [0, 0, 0];
    this.#trail(trail.map((step) => {
      const [right, up] = outOf(FACING_UP, into({ x, y, theta }, [step.x, step.y]));
      return { x: right, y: up, joined: step.joined };
    }));
    if (scan) this.#scan(scan.points.map(([ahead, left]) => [ahead, left, 1]), FACING_UP, null, true);
    this.#shape({ stroke: this.colours.accent, width: 2 }, (pen) => (pen.moveTo(0, 0), pen.lineTo(0, 44 * this.#pixel)));
    this.#label("ahead", [0, 54 * this.#pixel], "accent");
    this.#robot(FACING_UP);
  }

  #label(text, [x, y], colour) {
    const pen = this.#pen;
    pen.save();
    pen.transform(this.#pixel, 0, 0, -this.#pixel, x, y);
    Object.assign(pen, { font: "600 12px sans-serif", textAlign: "center", textBaseline: "middle", lineWidth: 4 });
    Object.assign(pen, { fillStyle: this.colours[colour], strokeStyle: this.colours.panel });
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
  }

  #ring([x, y], pixels, colour, text) {
    this.#shape({ stroke: this.colours[colour], width: 2.5 }, (pen) => pen.arc(x, y, pixels * this.#pixel, 0, TURN));
    if (text) this.#label(text, [x, y - (pixels + 11) * this.#pixel], colour);
  }

  #origin() {
    const length = 22 * this.#pixel;
    this.#shape({ stroke: this.colours.faint, width: 1.5 }, (pen) => [[length, 0], [0, 0], [0, length]].forEach((end) => pen.lineTo(...end)));
    this.#label("x", [1.35 * length, 0], "faint");
    this.#label("y", [0, 1.4 * length], "faint");
  }

  #places(places) {
    for (const [x, y, theta, share] of [...places].reverse()) {
      const pixels = 9 + 12 * Math.sqrt(share), tip = outOf({ x, y, theta }, [(pixels + 7) * this.#pixel, 0]);
      this.#shape({ stroke: this.colours.warn, width: 2.5 }, (pen) => (pen.moveTo(x, y), pen.lineTo(...tip)));
      this.#ring([x, y], pixels, "warn", share < 0.005 ? "" : `${Math.round(100 * share)}%`);
    }
  }

  #changes({ size, appeared, gone }) {
    for (const [spots, colour] of [[appeared, "misses"], [gone, "clashes"]]) {
      this.#shape({ fill: this.colours[colour], alpha: 0.4 }, (pen) => {
        for (let i = 0; i < spots.length; i += 2) pen.rect(spots[i] - size * 0.7, spots[i + 1] - size * 0.7, size * 1.4, size * 1.4);
      });
    }
  }

  #strokes(strokes, grid) {
    for (const { tool, width, points } of strokes) {
      const look = { stroke: this.colours[tool === "erase" ? "free" : "wall"], width: Math.max(width, 2 * (grid?.resolution ?? 0)) / this.#pixel };
      this.#shape(look, (pen) => [points[0].map((value) => value + 1e-4), ...points].forEach((point) => pen.lineTo(...point)));
    }
  }

  /** Fills the path that `trace` makes, strokes it, or both. Widths are in pixels. */
  #shape({ fill, stroke, width = 1, alpha = 1 }, trace) {
    const pen = this.#pen;
    pen.beginPath();
    trace(pen);
    Object.assign(pen, { globalAlpha: alpha, fillStyle: fill, strokeStyle: stroke, lineWidth: width * this.#pixel });
    if (fill) pen.fill();
    if (stroke) pen.stroke();
    pen.globalAlpha = 1;
  }

  #trail(trail) {
    this.#shape({ stroke: this.colours.trail, width: 2.5, alpha: 0.85 }, (pen) => {
      for (const { x, y, joined } of trail) pen[joined ? "lineTo" : "moveTo"](x, y);
    });
  }

  #particles(poses) {
    const length = 6 * this.#pixel;
    this.#shape({ stroke: this.colours.particles, alpha: 0.6 }, (pen) => {
      for (let i = 0; i < poses.length; i += 3) {
        pen.moveTo(poses[i], poses[i + 1]);
        pen.lineTo(poses[i] + length * Math.cos(poses[i + 2]), poses[i + 1] + length * Math.sin(poses[i + 2]));
      }
    });
  }

  #scan(points, pose, grid, isJudged) {
    const radius = clamp(0.04, 1.4 * this.#pixel, 2.8 * this.#pixel), groups = { misses: [], clashes: [], fits: [] };
    for (const point of points) {
      const end = outOf(pose, point);
      groups[(isJudged && VERDICTS[point[2]]) || (grid?.nearWall(end) ? "fits" : "misses")].push(end);
    }
    for (const [name, ends] of Object.entries(groups)) {
      this.#shape({ fill: this.colours[name] }, (pen) => {
        for (const [x, y] of ends) {
          pen.moveTo(x + radius, y);
          pen.arc(x, y, radius, 0, TURN);
        }
      });
    }
  }

  #robot(pose) {
    const { x, y, theta } = pose, colour = this.colours[pose.status === "tracking" ? "accent" : "warn"];
    const radius = clamp(BODY_M, 10 * this.#pixel, 16 * this.#pixel), uncertainty = pose.cov && errorEllipse(pose.cov);
    if (uncertainty) {
      const half = clamp(uncertainty.heading, 0.02, Math.PI);
      this.#shape({ fill: colour, alpha: 0.4 }, (pen) => {
        pen.moveTo(x, y);
        pen.arc(x, y, radius + 44 * this.#pixel, theta - half, theta + half);
      });
    }
    this.#shape({ fill: colour, alpha: 0.16 }, (pen) => pen.arc(x, y, radius + 7 * this.#pixel, 0, TURN));
    this.#body(pose, radius, colour);
    if (uncertainty?.long > radius / 2) {
      const ellipse = (pen) => pen.ellipse(x, y, uncertainty.long, uncertainty.short, uncertainty.tilt, 0, TURN);
      this.#shape({ fill: colour, alpha: 0.12 }, ellipse);
      this.#shape({ stroke: colour, width: 1.5 }, ellipse);
    }
  }

  #body(pose, radius, colour) {
    const { panel } = this.colours;
    this.#shape({ fill: colour, stroke: panel, width: 2 }, (pen) => pen.arc(pose.x, pose.y, radius, 0, TURN));
    this.#shape({ fill: panel }, (pen) => {
      for (const [ahead, left] of [[0.66, 0], [-0.42, 0.48], [-0.16, 0], [-0.42, -0.48]]) {
        pen.lineTo(...outOf(pose, [ahead * radius, left * radius]));
      }
    });
  }

  #ghost(pose) {
    const { accent, panel } = this.colours, reach = HANDLE_PIXELS * this.#pixel, tip = outOf(pose, [reach, 0]);
    this.#shape({ stroke: accent, width: 1.5, alpha: 0.4 }, (pen) => pen.arc(pose.x, pose.y, reach, 0, TURN));
    this.#shape({ stroke: accent, width: 3 }, (pen) => {
      pen.moveTo(pose.x, pose.y);
      pen.lineTo(...tip);
    });
    this.#shape({ fill: panel, stroke: accent, width: 3 }, (pen) => pen.arc(...tip, 9 * this.#pixel, 0, TURN));
    this.#body(pose, 14 * this.#pixel, accent);
  }
}

// Setting the pose: place, aim, confirm. Nothing is sent before the last.

import { $, disable, onPress, toast, write } from "./dom.js";
import { degrees, hasPlace, outOf, wrap } from "./geometry.js";
import { ARROWS } from "./gestures.js";

export const HANDLE_PIXELS = 64;
const REACH_PIXELS = 26, KEY_PIXELS = 8, KEY_TURN = Math.PI / 36;
const TURNS = { KeyQ: 1, KeyE: -1 };

export class Placing {
  active = false;
  ghost = null;

  constructor(robot, camera, link, changed) {
    Object.assign(this, { robot, camera, changed });
    onPress($("set-pose"), () => this.#turn(true));
    onPress($("placing-cancel"), () => this.#turn(false));
    onPress($("placing-confirm"), async () => {
      await link.request("set_pose", this.ghost);
      this.#turn(false);
      toast("Pose set.");
    });
    addEventListener("keydown", (event) => event.key === "Escape" && this.active && this.#turn(false));
  }

  #turn(on) {
    [this.active, this.ghost] = [on, null];
    if (on && this.camera.mode === "follow") this.camera.toggleFollow();
    $("placing").hidden = !on;
    document.body.classList.toggle("placing", on);
    $(on ? "map" : "set-pose").focus();
    this.changed();
  }

  /** The first tap places the robot, and later ones aim it. */
  tap([x, y]) {
    if (!this.active) return;
    if (!this.ghost) this.ghost = { x, y, theta: this.robot.pose?.theta ?? 0 };
    else if (!this.#isNear([x, y], 0)) this.ghost.theta = Math.atan2(y - this.ghost.y, x - this.ghost.x);
  }

  /** Whether a point is within a finger's reach of the spot that is `ahead` pixels in front of the robot. */
  #isNear(point, ahead) {
    const { scale } = this.camera, [x, y] = outOf(this.ghost, [ahead / scale, 0]);
    return Math.hypot(x - point[0], y - point[1]) * scale < REACH_PIXELS;
  }

  /** What a drag from this point does, or null if it has hold of nothing. The first one places and aims. */
  grab(point) {
    if (!this.ghost) return (to) => (this.ghost ?? this.tap(point), this.tap(to));
    if (this.#isNear(point, HANDLE_PIXELS)) return (to) => this.tap(to);
    return this.#isNear(point, 0) ? ([x, y]) => Object.assign(this.ghost ?? {}, { x, y }) : null;
  }

  /** True if the key was one of ours. */
  press({ key, code, shiftKey }) {
    if (!this.active || !(ARROWS[key] || TURNS[code] || key === "Enter")) return false;
    if (key === "Enter") {
      $("placing-confirm").click();
      return true;
    }
    const start = hasPlace(this.robot.pose) ? this.robot.pose : this.camera;
    if (!this.ghost) this.tap([start.x, start.y]);
    const [right, up] = ARROWS[key] ?? [0, 0], steps = shiftKey ? 6 : 1;
    this.ghost.x += (right * steps * KEY_PIXELS) / this.camera.scale;
    this.ghost.y += (up * steps * KEY_PIXELS) / this.camera.scale;
    this.ghost.theta = wrap(this.ghost.theta + (TURNS[code] ?? 0) * steps * KEY_TURN);
    return true;
  }

  /** `why` is the reason that no pose can be set now, if there is one. */
  show(why) {
    const { ghost, robot: { scan, grid } } = this;
    disable($("set-pose"), why);
    if (!this.active) return;
    disable($("placing-confirm"), why || (ghost ? "" : "Place the robot on the map first."));
    const next = ghost
      ? "Drag the handle to aim, or the robot to move it, until the scan lies on the walls."
      : "Press where the robot is, and drag the way that it faces.";
    write("placing-step", why || next);
    const words = ghost ? [`x ${ghost.x.toFixed(2)} m`, `y ${ghost.y.toFixed(2)} m`, degrees(ghost.theta)] : [];
    if (ghost && grid && scan?.points.length) {
      const fitting = scan.points.filter((point) => grid.nearWall(outOf(ghost, point)));
      words.push(`fit ${Math.round((100 * fitting.length) / scan.points.length)}%`);
    }
    write("placing-pose", words.join(" · "));
  }
}

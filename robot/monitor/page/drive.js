// Driving by thumb stick, keys or gamepad. The robot moves only while something is held, and after any stop
// it must be released and pressed again.

import { $, disable, hasModifier, onPress, sentence, toast, write } from "./dom.js";
import { clamp } from "./geometry.js";
import { ARROWS } from "./gestures.js";

const PERIOD_MS = 100, MOST_UNANSWERED = 3, DEAD_ZONE = 0.15;
const TURN_PER_SPEED = 4, FASTEST_TURN = 2; // rad/s for each m/s of top speed, and rad/s
const KEYS = { KeyW: [0, 1], KeyA: [-1, 0], KeyS: [0, -1], KeyD: [1, 0] };
const SHOULDERS = [4, 5];

const shaped = (push) => (Math.sign(push) * Math.max(Math.abs(push) - DEAD_ZONE, 0)) / (1 - DEAD_ZONE);

const showSpeed = () => write("speed-text", `${$("speed").valueAsNumber.toFixed(2)} m/s`);

export class Drive {
  #link;
  #why = "";
  #keys = new Map();
  #finger = null;
  #padNeedsRelease = true;
  #driving = false;
  #hasMotors = true;
  #unanswered = 0;

  constructor(link) {
    this.#link = link;
    this.#watchStick($("stick"));
    this.#watchKeys();
    onPress($("stop"), async () => {
      this.#forget();
      await link.request(this.#hasMotors ? "hold" : "stop");
      toast("Stopped.");
    });
    onPress($("release"), () => link.request("release"));
    // A second finger makes no click while the first is on the stick.
    $("stop").addEventListener("pointerdown", () => this.letGo());
    for (const type of ["blur", "pagehide", "contextmenu"]) addEventListener(type, () => this.letGo());
    document.addEventListener("visibilitychange", () => this.letGo());
    $("speed").addEventListener("input", showSpeed);
    setInterval(() => this.#tick(), PERIOD_MS);
  }

  /** `why` is the reason that the robot cannot be driven now, if there is one. */
  allow(why, health) {
    const { held, max_speed: fastest = 1 } = health?.motors ?? {};
    this.#hasMotors = !health || Boolean(health.motors);
    if ($("speed").max !== String(fastest)) Object.assign($("speed"), { min: Math.min(0.05, fastest), max: fastest });
    showSpeed();
    $("release").hidden = !held;
    why ||= held ? "On hold. Press Release to drive again." : "";
    this.#why = why;
    if (why) this.letGo();
    disable($("stick"), why);
    write("drive-why", why);
  }

  letGo() {
    if (this.#driving) this.#link.request("stop").catch(() => {}); // With no link, the service stops by itself.
    this.#forget();
  }

  #forget() {
    this.#keys.clear();
    [this.#finger, this.#driving, this.#padNeedsRelease] = [null, false, true];
    this.#show([0, 0]);
  }

  #watchStick(stick) {
    const move = (event) => {
      if (event.pointerId !== this.#finger?.id) return;
      const { left, top, width } = stick.getBoundingClientRect(), travel = width * 0.38;
      const right = (event.clientX - left - width / 2) / travel, up = (top + width / 2 - event.clientY) / travel;
      this.#finger.push = [right, up].map((push) => push / Math.max(Math.hypot(right, up), 1));
      this.#show(this.#finger.push);
    };
    stick.addEventListener("pointerdown", (event) => {
      if (this.#why) return toast(this.#why);
      if (event.button || this.#finger) return;
      stick.setPointerCapture(event.pointerId);
      this.#finger = { id: event.pointerId };
      move(event);
    });
    stick.addEventListener("pointermove", move);
    stick.addEventListener("contextmenu", (event) => {
      event.preventDefault(); // A thumb that rests is not a long press.
      event.stopPropagation();
    });
    for (const type of ["pointerup", "pointercancel", "lostpointercapture"]) {
      stick.addEventListener(type, (event) => event.pointerId === this.#finger?.id && this.letGo());
    }
  }

  #watchKeys() {
    addEventListener("keydown", (event) => {
      const { key, code, target } = event;
      if (key === "Escape" || (key === " " && (this.#driving || !target.matches("button, input")))) {
        event.preventDefault();
        if (!event.repeat && !$("stop").dataset.why) $("stop").click();
        return;
      }
      if (hasModifier(event)) return this.letGo(); // A shortcut may swallow the release of a held key.
      const push = KEYS[code] ?? (target === $("stick") && ARROWS[key]);
      if (!push || target.matches("input:not([type=range])")) return;
      event.preventDefault();
      if (event.repeat) return;
      if (this.#why) toast(this.#why);
      else this.#keys.set(code, push);
    });
    addEventListener("keyup", ({ code }) => this.#keys.delete(code) && !this.#keys.size && this.letGo());
  }

  #padPush() {
    const pads = [...(navigator.getGamepads?.() ?? [])].filter(Boolean);
    if ($("gamepad").hidden === pads.length > 0) $("gamepad").hidden = !pads.length;
    const held = pads.find((pad) => SHOULDERS.some((button) => pad.buttons[button]?.pressed));
    if (!held) this.#padNeedsRelease = false;
    return held && !this.#padNeedsRelease && document.hasFocus() ? [held.axes[0] ?? 0, -(held.axes[1] ?? 0)] : null;
  }

  #keyPush() {
    const sum = (axis) => clamp([...this.#keys.values()].reduce((total, push) => total + push[axis], 0), -1, 1);
    return this.#keys.size ? [sum(0), sum(1)] : null;
  }

  async #tick() {
    if (document.hidden || this.#why) return;
    const push = this.#finger?.push ?? this.#keyPush() ?? this.#padPush();
    if (!push) return this.#driving && this.letGo();
    this.#driving = true;
    this.#show(push);
    // Commands that queued on a stalled link would move the robot later, when nobody expects it.
    if (this.#unanswered >= MOST_UNANSWERED) return;
    const speed = $("speed").valueAsNumber, turn = Math.min(speed * TURN_PER_SPEED, FASTEST_TURN);
    this.#unanswered++;
    try {
      await this.#link.request("drive", { v: shaped(push[1]) * speed, omega: -shaped(push[0]) * turn });
    } catch (error) {
      this.#forget();
      // Unlike a stop, zero speeds do not affect another driver, and they clear another client's stop.
      this.#link.request("drive", { v: 0, omega: 0 }).catch(() => {});
      toast(/stopped the robot/.test(error.message) ? "Someone else stopped the robot." : sentence(error.message));
    } finally {
      this.#unanswered--;
    }
  }

  #show([right, up]) {
    const percent = 66 / Math.max(Math.hypot(right, up), 1);
    $("knob").style.translate = `${right * percent}% ${-up * percent}%`;
    $("stick").classList.toggle("driving", this.#driving);
  }
}

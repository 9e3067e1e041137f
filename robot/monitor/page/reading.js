// Reading the map: the coordinates under the pointer or of a tapped spot, and the ruler.

import { $, copy, onPress, write } from "./dom.js";

const metres = (point) => point.map((value) => value.toFixed(2)).join(", ");

export class Reading {
  active = false; // whether the ruler is in hand
  ruler = null;
  pin = null;
  #hover = null;

  constructor(changed) {
    onPress($("ruler"), () => {
      [this.active, this.ruler, this.pin] = [!this.active, null, null];
      changed();
    });
    onPress($("reading"), () => copy(this.#text()));
  }

  hover(point) {
    this.#hover = point;
  }

  /** A tap pins a spot, so that the pointer can leave it to copy it, and the next lets it go. */
  tap(point) {
    if (this.active) this.ruler = this.ruler?.length === 1 ? [this.ruler[0], point] : [point];
    else this.pin = this.pin ? null : point;
  }

  grab(from) {
    return this.active ? (to) => (this.ruler = [from, to]) : null;
  }

  #text() {
    const [from, to] = this.ruler ?? [], point = from ?? this.pin ?? this.#hover;
    return to ? `${Math.hypot(to[0] - from[0], to[1] - from[1]).toFixed(2)} m` : point ? metres(point) : "";
  }

  show(hasMap) {
    $("ruler").setAttribute("aria-pressed", this.active);
    $("reading").hidden = !hasMap || !this.#text();
    write("reading", this.#text() + (this.pin || this.ruler ? " · Copy" : ""));
  }
}

// Erasing ghosts and drawing walls. The strokes stay on this page until they are saved.

import { $, disable, onPress, toast, write } from "./dom.js";

const ERASER_PIXELS = 22, WIDEST_M = 5, MOST_STROKES = 200, MOST_POINTS = 1000, POINTS_IN_ALL = 4000;
const HINTS = { erase: "Rub over what should not be there.", wall: "Drag from one end of a wall to the other." };

export class Editing {
  active = false;
  strokes = [];
  #tool = "erase";
  #name = null;
  #saving = false;

  constructor(camera, link, changed) {
    Object.assign(this, { camera, changed });
    for (const button of $("editing").querySelectorAll("[data-tool]")) {
      onPress(button, () => ((this.#tool = button.dataset.tool), changed()));
    }
    onPress($("edit-undo"), () => (this.strokes.pop(), changed()));
    onPress($("edit-cancel"), () => this.turn(null));
    onPress($("edit-save"), async () => {
      if (this.#saving) return;
      this.#saving = true;
      await link.request("edit_map", { name: this.#name, strokes: this.strokes }).finally(() => (this.#saving = false));
      this.turn(null);
      toast("Saved. The map as it was is its previous version.");
    });
  }

  /** Starts on the map of that name, or ends with null. */
  turn(name) {
    [this.#name, this.active, this.strokes] = [name, name !== null, []];
    if (this.active && this.camera.mode === "follow") this.camera.toggleFollow();
    $("editing").hidden = !this.active;
    document.body.classList.toggle("placing", this.active);
    this.changed();
  }

  get #isFull() {
    return this.strokes.length >= MOST_STROKES || this.strokes.flatMap(({ points }) => points).length >= POINTS_IN_ALL;
  }

  tap(point) {
    this.#begin(point);
  }

  #begin(point) {
    if (this.#saving) return toast("Wait until the map is saved.");
    if (this.#isFull) return toast("Save these changes before you make more.");
    const width = this.#tool === "erase" ? Math.min(ERASER_PIXELS / this.camera.scale, WIDEST_M) : 0;
    this.strokes.push({ tool: this.#tool, width, points: [rounded(point)] });
    return this.strokes.at(-1);
  }

  grab(from) {
    let stroke = null;
    return (to) => {
      const { tool, width, points } = (stroke ??= this.#begin(from) ?? {});
      if (tool === "wall") points[1] = rounded(to);
      else if (tool && points.length < MOST_POINTS && Math.hypot(to[0] - points.at(-1)[0], to[1] - points.at(-1)[1]) > width / 4) {
        points.push(rounded(to));
      }
    };
  }

  /** `why` is the reason that nothing can be saved now, if there is one. */
  show(why, mapName) {
    if (!this.active) return;
    why ||= mapName === this.#name ? "" : "The robot has changed to another map.";
    const empty = this.strokes.length ? "" : "Nothing has been changed.";
    for (const button of $("editing").querySelectorAll("[data-tool]")) button.setAttribute("aria-pressed", button.dataset.tool === this.#tool);
    disable($("edit-undo"), empty);
    disable($("edit-save"), why || empty);
    write("editing-step", why || `${HINTS[this.#tool]} Two fingers, or the middle button, move the map.`);
  }
}

const rounded = (point) => point.map((value) => Math.round(value * 1000) / 1000);

// Fingers, mouse and keys on the map. The tool in hand gets taps and drags first.

import { $, hasModifier } from "./dom.js";

const TAP_PIXELS = 6, KEY_PIXELS = 60, ZOOM_STEP = 1.4;
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export function watchGestures(camera, { placing, editing, reading }, changed) {
  const tool = () => [placing, editing].find(({ active }) => active) ?? reading;
  const canvas = $("map"), fingers = new Map();
  const spot = (event) => [event.offsetX, event.offsetY];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  const listen = (target, type, handle) => {
    const handleAndShow = (event) => {
      handle(event);
      changed();
    };
    target.addEventListener(type, handleAndShow, { passive: false });
  };
  let isTap = false, drag = null;

  listen(canvas, "pointerdown", (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, spot(event));
    isTap = fingers.size === 1;
    drag = isTap && !event.button ? tool().grab(camera.toMap(spot(event))) : null;
  });

  canvas.addEventListener("pointermove", (event) => {
    const from = fingers.get(event.pointerId), to = spot(event);
    if (event.pointerType === "mouse") (reading.hover(camera.toMap(to)), changed());
    if (!from || (isTap && apart(from, to) < TAP_PIXELS)) return;
    isTap = false;
    fingers.set(event.pointerId, to);
    const other = [...fingers.values()].find((finger) => finger !== to);
    if (drag) drag(camera.toMap(to));
    else if (!other) camera.pan(to[0] - from[0], to[1] - from[1]);
    else camera.zoom(Math.max(apart(to, other), 1) / Math.max(apart(from, other), 1), other);
    changed();
  });

  listen(canvas, "pointerup", (event) => {
    if (fingers.delete(event.pointerId) && isTap && !event.button) tool().tap(camera.toMap(spot(event)));
  });
  listen(canvas.parentElement, "pointerleave", () => reading.hover(null));
  listen(canvas, "pointercancel", (event) => fingers.delete(event.pointerId));

  listen(canvas, "wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    camera.zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), spot(event)); // A touchpad's pinch holds Ctrl.
  });

  const actions = {
    "zoom-in": () => camera.zoom(ZOOM_STEP),
    "zoom-out": () => camera.zoom(1 / ZOOM_STEP),
    follow: () => camera.toggleFollow(),
    "reset-view": () => (camera.mode = "whole"),
  };
  const shortcuts = { "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", f: "follow", F: "follow", 0: "reset-view" };
  for (const [id, action] of Object.entries(actions)) listen($(id), "click", action);

  listen(canvas, "keydown", (event) => {
    if (hasModifier(event)) return;
    const arrow = ARROWS[event.key];
    if (placing.press(event)) event.preventDefault();
    else if (arrow) camera.pan(-arrow[0] * KEY_PIXELS, arrow[1] * KEY_PIXELS);
    else actions[shortcuts[event.key]]?.();
  });
}

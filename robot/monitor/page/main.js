// Joins the parts, and redraws when something has changed.

import { Camera } from "./camera.js";
import { Checks } from "./checks.js";
import { $, disable, onPress, toast, write } from "./dom.js";
import { Drive } from "./drive.js";
import { Editing } from "./editing.js";
import { Gate } from "./gate.js";
import { watchGestures } from "./gestures.js";
import { Link } from "./link.js";
import { Maps } from "./maps.js";
import { Placing } from "./placing.js";
import { Reading } from "./reading.js";
import { Robot } from "./robot.js";
import { Scene } from "./scene.js";
import { showHealth, showStatus } from "./status.js";
import { watchTheme } from "./theme.js";

const robot = new Robot(), camera = new Camera(), scene = new Scene();
const link = new Link(take, () => {
  if (link.state === "up") maps.refresh();
  else drive.letGo();
  changed();
});
const drive = new Drive(link), gate = new Gate(link, changed), placing = new Placing(robot, camera, link, changed);
const editing = new Editing(camera, link, changed), reading = new Reading(changed), checks = new Checks(link, changed);
const maps = new Maps(link, () => choose("drive"), (name) => editing.turn(name), changed);
let frame = null, shownHealth = null;

async function take(message) {
  const { mapName } = robot;
  await robot.take(message).catch((error) => toast(`Cannot read the robot's ${message.type}: ${error.message}`));
  if (message.type === "map") {
    if (robot.mapName !== mapName && camera.mode === "free") camera.mode = "whole";
    maps.refresh();
  }
  changed();
}

function changed() {
  if (!document.hidden) frame ??= requestAnimationFrame(draw);
}

function draw() {
  frame = null;
  scene.paint(robot, camera, { ghost: placing.ghost, strokes: editing.active && editing.strokes, ruler: reading.ruler, pin: reading.pin });
  showStatus(link, robot);
  if (robot.health !== shownHealth) showHealth((shownHealth = robot.health));
  showControls();
}

function showControls() {
  const mode = robot.pose?.mode, { health } = robot, isUp = link.state === "up";
  const offline = isUp ? "" : "Not connected to the robot.";
  const noControl = offline || (link.right === "control" ? "" : "View only: this needs a control token.");
  const noLocalizer = noControl || { idle: "There is no map yet.", mapping: "Save or discard the new map first." }[mode] || "";
  const blind = !health || robot.isStale ? "Waiting for fresh data from the robot." : "";
  for (const id of ["stop", "release"]) disable($(id), noControl);
  disable($("search"), noLocalizer);
  disable($("kidnap"), noLocalizer);
  write("locate-why", mode === "idle" ? noControl : noLocalizer);
  editing.show(noLocalizer, robot.mapName);
  reading.show(Boolean(robot.grid));
  checks.show(noControl);
  placing.show(noLocalizer);
  maps.show(robot, offline, noControl);
  drive.allow(noControl || blind || (health.motors ? "" : "This robot has no motors set up."), health);

  $("kidnap").hidden = !link.canKidnap;
  $("empty").hidden = gate.show() || !isUp || mode !== "idle";
  $("changes-layer").hidden = !(robot.changes?.appeared.length || robot.changes?.gone.length);
  $("follow").setAttribute("aria-pressed", camera.mode === "follow");
  $("reset-view").hidden = camera.mode === "whole";
  document.body.classList.toggle("stale", !isUp || robot.isStale);
  document.body.classList.toggle("blank", !robot.grid && mode !== "idle");
  document.body.classList.toggle("idle", mode === "idle");
}

function choose(section) {
  for (const tab of document.querySelectorAll("nav button")) {
    tab.setAttribute("aria-pressed", tab.dataset.section === section);
    $(tab.dataset.section).classList.toggle("chosen", tab.dataset.section === section);
  }
  if (section === "maps") maps.refresh();
}

for (const tab of document.querySelectorAll("nav button")) onPress(tab, () => choose(tab.dataset.section));
for (const chip of $("layers").children) {
  onPress(chip, () => {
    const { layer } = chip.dataset;
    scene.layers[layer] = !scene.layers[layer];
    chip.setAttribute("aria-pressed", scene.layers[layer]);
    changed();
  });
}
onPress($("search"), async () => {
  await link.request("search");
  toast("Searching the whole map for the robot.");
});
onPress($("kidnap"), async () => {
  await link.request("kidnap");
  toast("The robot was carried elsewhere. Watch it find itself.");
});

watchTheme((colours) => {
  scene.colours = colours;
  changed();
});
watchGestures(camera, { placing, editing, reading }, changed);
new ResizeObserver(changed).observe($("map"));
document.addEventListener("visibilitychange", changed);
setInterval(changed, 500); // Data goes stale even when no message arrives.
link.start();

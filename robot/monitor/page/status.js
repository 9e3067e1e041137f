// The robot's state in words: the status card, the figures and the devices.

import { $, element, sentence, write } from "./dom.js";
import { degrees, errorEllipse, hasPlace } from "./geometry.js";

const STATUSES = {
  tracking: ["good", "Tracking", "The robot knows where it is."],
  coasting: ["warn", "Coasting", "Using odometry only."],
  searching: ["warn", "Searching", "The robot is not sure where it is."],
};
const HELD = "On hold until you press Release.";
const DEVICE_TONES = { working: "good", starting: "warn", failing: "bad" };

/** A tone, a title and a reason. */
function headline(link, robot) {
  const { pose, age } = robot, ago = age < 90 ? `${Math.floor(age)} s` : `${Math.round(age / 60)} min`;
  const lastSeen = pose ? ` Last seen ${ago} ago.`.replaceAll(/\b /g, "\u00a0") : "";
  if (link.state === "down") return ["bad", "Reconnecting", (sentence(link.error) || "No link to the robot.") + lastSeen];
  if (link.state === "alone") return ["bad", "Waiting for the service", sentence(link.error) + lastSeen];
  if (link.state !== "up" || !pose) return ["busy", "Connecting", ""];
  if (robot.isStale) return ["bad", "No fresh data", `The robot has stopped sending.${lastSeen}`];
  const { motors, verdict } = robot.health ?? {};
  if (motors?.error) return ["bad", "Motor fault", sentence(motors.error)];
  if (pose.mode === "idle") return robot.health?.map_error ? ["bad", "Idle", sentence(pose.reason)] : ["", "Idle", motors?.held ? HELD : "What the lidar sees, with no map."];
  if (pose.mode === "mapping" && robot.health?.mapping?.saving) return ["busy", "Saving", "Finishing the map."];
  const unrecorded = robot.health?.mapping?.recording?.reason;
  if (unrecorded && pose.mode === "mapping") return ["warn", "Mapping", `This drive is not being recorded: ${unrecorded}.`];
  if (pose.mode === "mapping" && pose.status === "tracking") return ["busy", "Mapping", motors?.held ? HELD : "Drive around, and the map grows."];
  const [tone, title, meaning] = STATUSES[pose.status] ?? ["warn", pose.status, ""];
  const doubt = robot.health?.overruled ? "But not where the initial pose put it." : verdict?.good === false ? "But this map is not true. See Maps." : "";
  if (doubt && pose.status === "tracking") return ["warn", title, doubt];
  return [tone, title, sentence(pose.reason) || (motors?.held ? HELD : meaning)];
}

function placesNote({ pose, places, health }) {
  if (pose?.status !== "searching") return health?.overruled ? "The initial pose did not fit the scans, so the robot was found elsewhere." : "";
  return places.length ? "The rings show where it may be. Drive on, or set the pose." : "";
}

export function showStatus(link, robot) {
  const [tone, title, reason] = headline(link, robot), { pose } = robot, placed = hasPlace(pose) && pose.status !== "searching";
  $("status").dataset.tone = tone;
  $("status").setAttribute("aria-atomic", tone !== "bad");
  write("status-title", title);
  write("status-reason", reason);
  if (document.title !== `${title} · piloc`) document.title = `${title} · piloc`;
  write("map-name", pose?.mode === "mapping" ? "Making a map" : mapTitle(robot.mapName ?? ""));

  const metres = (value) => `${value.toFixed(Math.abs(value) < 100 ? 2 : 1)} m`;
  const uncertainty = placed && pose.cov && errorEllipse(pose.cov).long;
  write("pose-x", placed ? metres(pose.x) : "–");
  write("pose-y", placed ? metres(pose.y) : "–");
  write("pose-heading", placed ? degrees(pose.theta) : "–");
  write("pose-spread", uncertainty ? (uncertainty < 1 ? `${Math.ceil(100 * uncertainty)} cm` : `${uncertainty.toFixed(1)} m`) : "–");
  const percent = (share) => (hasPlace(pose) && share !== undefined ? `${Math.floor(100 * share + 0.001)}%` : "–");
  write("pose-confidence", percent(pose?.confidence));
  write("pose-fit", percent(pose?.fit));
  write("locate-note", placesNote(robot));
  const { metres: rolled, ticks } = robot.health?.wheels ?? {};
  write("counts", ticks ? ["Left", "Right"].map((side, i) => `${side} wheel: ${ticks[i]} ticks, ${rolled[i].toFixed(2)} m.`).join("\n") : "");
}

export const mapTitle = (name) => name.replace(/\.ya?ml$/i, "");

function row(name, tone, summary, detail) {
  const parts = [["i", "dot", ""], ["b", "", name], ["span", "", summary], ["p", tone === "good" ? "note" : "note why", detail]];
  const item = element("li", {}, ...parts.map(([tag, className, text]) => element(tag, { className }, text ?? "")));
  item.dataset.tone = tone;
  return item;
}

export function showHealth({ devices = {}, motors, drift, wheels, mounting_error: mounting, recording, uptime, dropped }) {
  const rows = Object.entries(devices).map(([name, { state, rate, error, description, reconnects }]) => {
    const summary = [state, state === "working" && rate && `${rate.toFixed(1)} Hz`, reconnects && `reconnected ${reconnects}×`];
    const title = name[0].toUpperCase() + name.slice(1);
    return row(title, DEVICE_TONES[state], summary.filter(Boolean).join(" · "), sentence(error) || description);
  });
  if (motors) {
    const state = motors.error ? "failing" : motors.held ? "on hold" : motors.moving ? "moving" : "at rest";
    rows.push(row("Motors", motors.error ? "bad" : "good", state, sentence(motors.error)));
  }
  if (wheels) rows.push(row("Counts", "good", `left ${wheels.ticks[0]} · right ${wheels.ticks[1]}`));
  if (mounting) rows.push(row("Mounting", "bad", "wrong", sentence(mounting)));
  if (recording?.reason) rows.push(row("Recording", "warn", "stopped", sentence(recording.reason)));
  if (drift?.calibration_due) rows.push(row("Calibration", "warn", "due", "The wheels should be measured again."));
  $("devices").replaceChildren(...rows);
  const tab = document.querySelector('nav [data-section="health"]');
  tab.classList.toggle("failing", rows.some((item) => item.dataset.tone === "bad"));
  const minutes = Math.floor(uptime / 60), up = minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h`;
  write("service", `${rows.length ? "" : "No devices. "}Up for ${up}. Scans skipped: ${dropped.scans}.`);
}

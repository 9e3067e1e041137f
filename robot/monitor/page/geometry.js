// Poses are {x, y, theta}, points are [x, y], and boxes are [left, bottom, right, top].

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const wrap = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle));
export const degrees = (angle) => `${Math.round((wrap(angle) * 180) / Math.PI)}°`;
export const hasPlace = (pose) => Number.isFinite(pose?.x);

export function outOf({ x, y, theta }, [ahead, left]) {
  const cos = Math.cos(theta), sin = Math.sin(theta);
  return [x + cos * ahead - sin * left, y + sin * ahead + cos * left];
}

export function into({ x, y, theta }, point) {
  return outOf({ x: 0, y: 0, theta: -theta }, [point[0] - x, point[1] - y]);
}

export function corners([left, bottom, right, top]) {
  return [[left, bottom], [right, bottom], [right, top], [left, top]];
}

export function boxAround(points) {
  const xs = points.map((point) => point[0]), ys = points.map((point) => point[1]);
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

/** The 3σ ellipse's half axes and tilt, and the 3σ of the heading. */
export function errorEllipse([xx, xy, , , yy, , , , turn]) {
  const mean = (xx + yy) / 2, lean = Math.hypot((xx - yy) / 2, xy);
  const reach = (variance) => 3 * Math.sqrt(Math.max(variance, 0));
  const tilt = Math.atan2(2 * xy, xx - yy) / 2;
  return { long: reach(mean + lean), short: reach(mean - lean), tilt, heading: reach(turn) };
}

/** A scan's returns, as x and y in the frame of the robot's base, and the service's verdict on each. */
export function returns({ angles, ranges, fits, mount }) {
  const lidar = { x: mount.x, y: mount.y, theta: mount.yaw }, side = mount.upside_down ? -1 : 1;
  const points = [];
  ranges.forEach((range, i) => {
    if (!Number.isFinite(range)) return;
    points.push([...outOf(lidar, [range * Math.cos(angles[i]), side * range * Math.sin(angles[i])]), fits[i]]);
  });
  return points;
}

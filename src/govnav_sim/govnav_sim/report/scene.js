// The drive from above.

const COLOURS = {
  map: "#1e2430", world: "#8f98a6", scan: "#e5484d", route: "#f2c94c", plan: "#2563c9", trail: "#566070", car: "#16325c",
  zone: "#12a06e", ellipsoid: "#e08600", free: "#2aa5c4", governor: "#8a3ffc", obstacle: "#c2410c", movers: "#d6336c", goal: "#0b7d55",
  driving: "#12a06e", waiting: "#9aa4b2", refusal: "#e9a820", fault: "#c62f3e",
  passed: "#12a06e", clipped: "#2aa5c4", steered: "#8a3ffc", braked: "#e9a820", stopped: "#c62f3e", crash: "#c62f3e",
  terrain: "#c9a063", too_high: "#e5484d", too_low: "#c026d3", no_ground: "#0891b2",
};
const LAYERS = {
  world: "true map", map: "discovered map", scan: "scan", route: "route", plan: "plan", trail: "path driven", zone: "safe zone",
  ellipsoid: "bound on the rear axle", free: "free space round the stop", movers: "moving obstacles", governor: "stopping point",
};
const HAZARDS = { too_high: "too high", too_low: "too low", no_ground: "no ground" };

/** Size a canvas to its box, clear it, and return [context, width, height] in CSS pixels. */
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  pen.font = "11px system-ui, sans-serif";
  return [pen, width, height];
}

/** Return [x, y] points from text that `_pack` in replay.py wrote. */
function unpack(text, perMetre) {
  const steps = [];
  for (let i = 0, value = 0, weight = 1; i < text.length; i++) {
    const bits = text.charCodeAt(i) - 63;
    value += (bits % 32) * weight;
    weight *= 32;
    if (bits >= 32) continue;
    steps.push(value % 2 ? (1 - value) / 2 : value / 2);
    [value, weight] = [0, 1];
  }
  const points = [];
  for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
    x += steps[i];
    y += steps[i + 1];
    points.push([x / perMetre, y / perMetre]);
  }
  return points;
}

/** Return [start, end, change] for each stretch in which the guard did one thing. */
function changes(run) {
  if (!run.guard) return [];
  const { times, change } = run.guard;
  run.changes ??= times
    .map((t, i) => [t, change[i]])
    .filter((_, i) => change[i] !== change[i - 1])
    .map(([t, name], i, all) => [t, all[i + 1]?.[0] ?? run.end, name])
    .filter(([, , name]) => name);
  return run.changes;
}

/** Return the least of 1, 2 or 5 times a power of ten that is at least `size`. */
function roundUp(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size * 0.999);
}

function extent(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  }
  return box;
}

function drawPatch(pen, { origin: [x, y, yaw], resolution, image }) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(yaw);
  pen.scale(resolution, resolution);
  pen.imageSmoothingEnabled = Math.hypot(pen.getTransform().a, pen.getTransform().b) < 0.99;
  pen.drawImage(image, 0, 0);
  pen.restore();
}

/** The map as it was known at any time, built up from patches. */
class DiscoveredMap {
  constructor(patches) {
    this.patches = patches;
    this.drawn = 0;
    const corners = patches.flatMap(({ origin: [x, y, yaw], resolution, shape: [rows, columns] }) =>
      [[0, 0], [columns, 0], [0, rows], [columns, rows]].map(([i, j]) => [
        x + resolution * (i * Math.cos(yaw) - j * Math.sin(yaw)),
        y + resolution * (i * Math.sin(yaw) + j * Math.cos(yaw)),
      ]));
    const [left, bottom, right, top] = patches.length ? extent(corners) : [0, 0, 1, 1];
    this.origin = [left, bottom, 0];
    this.resolution = Math.max(patches[0]?.resolution ?? 1, (right - left) / 4096, (top - bottom) / 4096);
    this.image = document.createElement("canvas");
    this.image.width = Math.ceil((right - left) / this.resolution);
    this.image.height = Math.ceil((top - bottom) / this.resolution);
  }

  at(time) {
    const pen = this.image.getContext("2d");
    pen.resetTransform();
    if (this.drawn && this.patches[this.drawn - 1].t > time) {
      pen.clearRect(0, 0, this.image.width, this.image.height);
      this.drawn = 0;
    }
    pen.scale(1 / this.resolution, 1 / this.resolution);
    pen.translate(-this.origin[0], -this.origin[1]);
    while (this.patches[this.drawn]?.t <= time) drawPatch(pen, this.patches[this.drawn++]);
    return this;
  }
}

class Scene {
  constructor(canvas, run) {
    this.canvas = canvas;
    this.run = run;
    this.map = new DiscoveredMap(run.patches);
    this.route = unpack(run.route ?? "", 100);
    this.hidden = new Set();
    if (!run.patches.length || run.terrain) canvas.style.background = "#fff";
    this.fit();
  }

  /** Show the whole drive, and the goal unless it is far away from it. */
  fit() {
    const [, xs, ys] = this.run.trajectory;
    const driven = xs.map((x, i) => [x, ys[i]]);
    const [goalX, goalY] = this.run.goal ?? driven[0];
    const near = Math.hypot(goalX - xs.at(-1), goalY - ys.at(-1)) < 150 * this.run.body.width;
    const [left, bottom, right, top] = extent(near ? [...driven, [goalX, goalY]] : driven);
    const margin = 12 * this.run.body.width;
    this.centre = [(left + right) / 2, (bottom + top) / 2];
    this.span = [right - left + margin, top - bottom + margin];
  }

  /** Pixels per metre. */
  get scale() {
    return Math.min(this.canvas.clientWidth / this.span[0], this.canvas.clientHeight / this.span[1]);
  }

  zoom(factor, right, down) {
    const before = this.scale;
    if (before * factor > 5000 || before * factor < 0.01) return;
    this.span = this.span.map((side) => side / factor);
    this.pan(right * (1 - factor), down * (1 - factor));
  }

  pan(right, down) {
    this.centre = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
  }

  draw(frame) {
    const [pen, width, height] = surface(this.canvas);
    this.pen = pen;
    this.pixel = 1 / this.scale;
    pen.save();
    pen.translate(width / 2, height / 2);
    pen.scale(this.scale, -this.scale);
    pen.translate(-this.centre[0], -this.centre[1]);

    const { view, car: [time] } = frame;
    const shown = (layer) => !this.hidden.has(layer);
    // What the stack believes is in its odometry's frame, which may have drifted.
    const believed = (draw) => {
      const [x, y, yaw] = frame.anchor ?? [0, 0, 0];
      pen.save();
      pen.translate(x, y);
      pen.rotate(yaw);
      draw();
      pen.restore();
    };
    const terrain = shown("terrain") && this.run.terrain;
    if (terrain) this.terrain(terrain);
    if (shown("world") && !this.run.real) drawPatch(pen, this.run.world);
    pen.globalAlpha = terrain ? 0.25 : 1;
    if (shown("map")) believed(() => drawPatch(pen, this.map.at(time + 1e-3)));
    pen.globalAlpha = 1;
    if (shown("world") && this.run.real) drawPatch(pen, this.run.world);
    if (shown("route")) this.line(this.route, COLOURS.route, 5);
    for (const [x, y, radius] of frame.discs) this.ellipse([x, y, 0, radius, radius], COLOURS.obstacle, "99");
    if (shown("trail")) this.trail(time);
    believed(() => {
      if (view && shown("free")) this.ellipse(view.free, COLOURS.free, "1c");
      if (view && shown("zone")) this.zone(view, frame.certified ? COLOURS.zone : COLOURS.fault);
      if (frame.plan !== null && shown("plan")) this.line(unpack(this.run.plans[frame.plan], 100), COLOURS.plan, 2, 6);
    });
    for (const [cause, points] of Object.entries(frame.hazards ?? {})) {
      const radius = Math.max(this.run.body.width / 8 / this.pixel, 1.5);
      if (shown(cause)) believed(() => this.dots(unpack(points, 50), COLOURS[cause], radius));
    }
    if (shown("scan")) this.dots(unpack(frame.hits, 100), COLOURS.scan, 1.6);
    if (this.run.goal) this.goal();
    for (const [t, ...pose] of shown("crash") ? this.run.guard?.crashes ?? [] : []) {
      if (t <= time + 1e-3) this.crash(pose, "40");
    }
    if (frame.guard?.crash && shown("crash")) believed(() => this.crash(frame.guard.crash, "00", 4));
    this.car(frame.car);
    believed(() => {
      if (view && shown("ellipsoid")) {
        for (const each of [...view.stop, view.ellipsoid]) this.ellipse(each, COLOURS.ellipsoid, "26");
      }
      if (view && shown("governor")) {
        this.ellipse([...view.projected, 0, 7 * this.pixel, 7 * this.pixel], COLOURS.governor, "00");
        this.dots([view.governor], COLOURS.governor, 4);
      }
      for (const [x, y, vx, vy, radius] of shown("movers") ? frame.movers ?? [] : []) {
        this.ellipse([x, y, 0, radius, radius], COLOURS.movers, "00");
        this.line([[x, y], [x + vx, y + vy]], COLOURS.movers, 2);
      }
      if (frame.refused) this.cross(frame.refused);
    });
    pen.restore();
    this.ruler(height);
  }

  stroke(colour, width, dash = 0) {
    this.pen.strokeStyle = colour;
    this.pen.lineWidth = width * this.pixel;
    this.pen.setLineDash(dash ? [dash * this.pixel, 0.6 * dash * this.pixel] : []);
    this.pen.stroke();
  }

  fill(colour) {
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  line(points, colour, width, dash) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...point);
    this.stroke(colour, width, dash);
  }

  dots(points, colour, radius) {
    this.pen.beginPath();
    for (const [x, y] of points) {
      this.pen.moveTo(x, y);
      this.pen.arc(x, y, radius * this.pixel, 0, 2 * Math.PI);
    }
    this.fill(colour);
  }

  ellipse([x, y, yaw, along, across], colour, opacity) {
    if (!(along > 0 && across > 0)) return;
    this.pen.beginPath();
    this.pen.ellipse(x, y, along, across, yaw, 0, 2 * Math.PI);
    this.fill(colour + opacity);
    this.stroke(colour, 1.3);
  }

  /** The ground, browner the higher and bluer the lower, and what hangs above it. Large boxes show their heights. */
  terrain({ ground, overhangs }) {
    const { pen } = this;
    const ends = ({ height, slope, length }) => [-1, 1].map((end) => height + (end * slope * length) / 2);
    const most = Math.max(...ground.flatMap(ends).map(Math.abs), 1e-3);
    const shade = (z) => `hsl(${z < 0 ? 210 : 36} 55% ${100 - 34 * Math.sqrt(Math.abs(z) / most)}%)`;
    for (const box of [...ground, ...overhangs]) {
      const { x, y, yaw, length, width } = box;
      const hangs = "top" in box;
      const [from, to] = hangs ? [box.bottom, box.top] : ends(box);
      pen.save();
      pen.translate(x, y);
      pen.rotate(yaw);
      pen.beginPath();
      pen.rect(-length / 2, -width / 2, length, width);
      const ramp = pen.createLinearGradient(-length / 2, 0, length / 2, 0);
      for (let k = 0; k <= 8 && !hangs; k++) ramp.addColorStop(k / 8, shade(from + ((to - from) * k) / 8));
      this.fill(hangs ? "#56607030" : ramp);
      this.stroke(hangs ? COLOURS.trail : "#00000030", 1, hangs ? 4 : 0);
      const text = `${[...new Set([from, to].map((z) => +z.toFixed(2)))].join(" to ")} m${hangs ? " up" : ""}`;
      if (Math.max(length, width) > 40 * this.pixel) {
        if (hangs) pen.translate(0, width / 2 + 10 * this.pixel);
        pen.rotate(-yaw);
        pen.scale(this.pixel, -this.pixel);
        Object.assign(pen, { fillStyle: COLOURS.map, textAlign: "center", textBaseline: "middle" });
        pen.fillText(text, 0, 0);
      }
      pen.restore();
    }
  }

  cross([x, y]) {
    const arm = 6 * this.pixel;
    for (const side of [-1, 1]) this.line([[x - arm, y - side * arm], [x + arm, y + side * arm]], COLOURS.fault, 3);
  }

  /** The union of the zone's polygons. They are wound the same way, so that overlaps are filled once. */
  zone({ zone, corners }, colour) {
    const points = unpack(zone, 500);
    this.pen.beginPath();
    for (let first = 0; first < points.length; first += corners) {
      const polygon = points.slice(first, first + corners);
      const area = polygon.reduce((sum, [x, y], i) => sum + x * polygon.at(i - 1)[1] - y * polygon.at(i - 1)[0], 0);
      if (area < 0) polygon.reverse();
      this.pen.moveTo(...polygon[0]);
      for (const point of polygon) this.pen.lineTo(...point);
    }
    this.fill(colour + "70");
  }

  trail(time) {
    const [times, xs, ys] = this.run.trajectory;
    this.line(times.filter((t) => t <= time).map((_, i) => [xs[i], ys[i]]), COLOURS.trail, 1.5);
    for (const [start, end, change] of changes(this.run)) {
      if (start > time || (change !== "steered" && change !== "braked")) continue;
      const first = Math.max(times.findLastIndex((t) => t <= start), 0);
      const last = times.findLastIndex((t) => t <= Math.min(end, time));
      this.line(xs.slice(first, last + 2).map((x, i) => [x, ys[first + i]]), COLOURS[change], 4);
    }
  }

  /** The body where it would have met something. */
  crash([x, y, yaw], opacity, dash) {
    const { pen } = this;
    const { front, rear, width } = this.run.body;
    pen.save();
    pen.translate(x, y);
    pen.rotate(yaw);
    pen.beginPath();
    pen.rect(-rear, -width / 2, front + rear, width);
    this.fill(COLOURS.crash + opacity);
    this.stroke(COLOURS.crash, 1.5, dash);
    pen.restore();
  }

  goal() {
    const [x, y, yaw, tolerance] = this.run.goal;
    const radius = Math.max(tolerance, 6 * this.pixel);
    this.ellipse([x, y, 0, radius, radius], COLOURS.goal, "30");
    this.dots([[x, y]], COLOURS.goal, 2.5);
    if (yaw === null) return;
    this.line([[x, y], [x + 2.2 * radius * Math.cos(yaw), y + 2.2 * radius * Math.sin(yaw)]], COLOURS.goal, 2.5);
  }

  car([, x, y, yaw, steering]) {
    const { pen } = this;
    const { front, rear, width, wheelbase } = this.run.body;
    pen.save();
    pen.translate(x, y);
    pen.rotate(yaw);
    pen.beginPath();
    pen.rect(-rear, -width / 2, front + rear, width);
    this.fill(COLOURS.car + "d9");
    for (const [axle, angle] of [[0, 0], [wheelbase, steering]]) {
      const [dx, dy] = [0.17 * wheelbase * Math.cos(angle), 0.17 * wheelbase * Math.sin(angle)];
      for (const side of [-0.33 * width, 0.33 * width]) {
        this.line([[axle - dx, side - dy], [axle + dx, side + dy]], "#fff", (0.12 * width) / this.pixel);
      }
    }
    pen.restore();
  }

  ruler(height) {
    const { pen } = this;
    const metres = roundUp(50 * this.pixel);
    const length = metres / this.pixel;
    pen.fillStyle = "#ffffffd0";
    pen.fillRect(8, height - 32, length + 12, 24);
    pen.fillStyle = COLOURS.map;
    pen.fillRect(14, height - 15, length, 2);
    pen.fillText(`${+metres.toPrecision(1)} m`, 14, height - 19);
  }
}

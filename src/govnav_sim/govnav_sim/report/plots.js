// Plots against time, with a cursor at the replay's moment.
//
// The report is one file that needs no network, so a library would be copied into each. This one is 6 kB. Plotly's is
// 4.8 MB; uPlot's is 51 kB, but is not on PyPI; matplotlib adds 0.5 s to a report, and has no cursor.

const INSET = { left: 42, right: 8, top: 8, bottom: 20 };

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function swatch(colour) {
  const square = Object.assign(document.createElement("span"), { className: "swatch" });
  square.style.background = colour;
  return square;
}

/** Return [start, end, kind] for each stretch of one reason. */
function stretches(run) {
  return run.reasons.map(([t, name], i) => [t, run.reasons[i + 1]?.[0] ?? run.end, run.meanings[name][0]]);
}

function drawReasons(canvas, run) {
  const [pen, width, height] = surface(canvas);
  for (const [start, end, kind] of [...stretches(run), ...changes(run)]) {
    pen.fillStyle = COLOURS[kind];
    pen.fillRect((start / run.end) * width, 0, ((end - start) / run.end) * width + 0.5, height);
  }
}

class Plot {
  /** Each series has a label, colour, times and values, null where there is none. `limits` are dashed lines. */
  constructor(parent, run, title, series, limits = []) {
    Object.assign(this, { run, series, limits });
    const box = element("div", parent, { className: "plot" });
    element("h2", box, { textContent: title });
    if (series.length > 1) {
      const legend = element("div", box, { className: "legend" });
      for (const { label, colour } of series) element("span", legend).append(swatch(colour), label);
    }
    this.canvas = element("canvas", box);
    const values = [0, ...limits, ...series.flatMap(({ values }) => values)];
    [this.low, , this.high] = extent(values.map((value) => [value ?? 0, 0]));
    this.high += 0.05 * (this.high - this.low) || 1;
    this.low *= 1.1;
  }

  timeAt(x) {
    return ((x - INSET.left) / (this.canvas.clientWidth - INSET.left - INSET.right)) * this.run.end;
  }

  draw(now) {
    const [pen, width, height] = surface(this.canvas);
    const [right, bottom] = [width - INSET.right, height - INSET.bottom];
    const across = (t) => INSET.left + (t / this.run.end) * (right - INSET.left);
    const up = (value) => bottom - ((value - this.low) / (this.high - this.low)) * (bottom - INSET.top);
    const rule = (x0, y0, x1, y1, colour, dash = []) => {
      pen.beginPath();
      pen.moveTo(x0, y0);
      pen.lineTo(x1, y1);
      pen.strokeStyle = colour;
      pen.setLineDash(dash);
      pen.stroke();
      pen.setLineDash([]);
    };

    for (const [start, end, kind] of stretches(this.run)) {
      if (kind !== "refusal" && kind !== "fault") continue;
      pen.fillStyle = COLOURS[kind] + "22";
      pen.fillRect(across(start), INSET.top, across(end) - across(start), bottom - INSET.top);
    }
    pen.fillStyle = "#566070";
    pen.textBaseline = "middle";
    pen.textAlign = "right";
    const step = roundUp((this.high - this.low) / Math.max((bottom - INSET.top) / 22, 2));
    for (let i = Math.ceil(this.low / step); i * step <= this.high; i++) {
      rule(INSET.left, up(i * step), right, up(i * step), i ? "#e8ebf0" : "#b9c1cd");
      pen.fillText(+(i * step).toPrecision(6), INSET.left - 6, up(i * step));
    }
    pen.textAlign = "center";
    const seconds = roundUp(this.run.end / Math.max((right - INSET.left) / 55, 2));
    for (let i = 0; across(i * seconds) <= right - 6; i++) {
      pen.fillText(`${+(i * seconds).toPrecision(6)} s`, across(i * seconds), bottom + 11);
    }
    for (const limit of this.limits) rule(INSET.left, up(limit), right, up(limit), COLOURS.fault, [4, 4]);
    for (const { times, values, colour, width = 1.6 } of this.series) {
      pen.beginPath();
      values.forEach((value, i) => {
        if (value !== null) pen[(values[i - 1] ?? null) === null ? "moveTo" : "lineTo"](across(times[i]), up(value));
      });
      pen.strokeStyle = colour;
      pen.lineWidth = width;
      pen.stroke();
    }
    pen.lineWidth = 1;
    rule(across(now), INSET.top, across(now), bottom, COLOURS.map);
  }
}

function buildPlots(parent, run) {
  const [times, , , , steering, speed] = run.trajectory;
  const ofFrames = (label, colour, pick) =>
    ({ label, colour, times: run.frames.map(({ car }) => car[0]), values: run.frames.map(pick).map((v) => v ?? null) });
  const margins = [
    ofFrames(`true distance to an obstacle (cut off at ${+run.limits.room.toFixed(2)})`, COLOURS.waiting, (frame) => frame.room),
    ofFrames("largest margin that fits", COLOURS.free, (frame) => frame.view?.margins[1]),
    ofFrames("margin needed", COLOURS.ellipsoid, (frame) => frame.view?.margins[0]),
  ].slice(run.real ? 1 : 0);
  const drift = [
    ofFrames("position (m)", COLOURS.plan, (frame) => frame.drift?.[0]),
    ofFrames("heading (rad)", COLOURS.governor, (frame) => frame.drift?.[1]),
    // A mark along the time axis.
    ofFrames("scans not fully matched", COLOURS.refusal, (frame, i) => {
      const fallen = (each) => each?.matching && each.matching !== "matched";
      return fallen(frame) || fallen(run.frames[i - 1]) ? 0 : null;
    }),
  ];
  drift[2].width = 6;
  const steered = run.real ? "Commanded steering (rad)" : "Steering (rad)";
  const [left, right] = run.limits.lock;
  const speeds = run.limits.speed.filter((limit) => limit > 0 || speed.some((value) => value < -0.01));
  // A driver may ask for anything, which must not flatten the plot.
  const compared = (asked, sent, most, colour, values) => {
    const own = { label: "done by the car", colour, times, values };
    if (!run.guard) return [own];
    const cut = (value) => (value === null ? null : Math.min(Math.max(value, -1.5 * most), 1.5 * most));
    return [
      { label: "asked by the driver", colour: COLOURS.scan, times: run.guard.times, values: run.guard[asked].map(cut), width: 1 },
      { label: "sent by the guard", colour: COLOURS.zone, times: run.guard.times, values: run.guard[sent] },
      { ...own, width: 1 },
    ];
  };
  const fastest = Math.max(...run.limits.speed.map(Math.abs));
  const angles = compared("askedSteering", "steering", Math.max(left, right), COLOURS.governor, steering);
  return [
    ...(run.unguarded ? [] : [new Plot(parent, run, "Safety margin round the body (m)", margins)]),
    new Plot(parent, run, "Speed (m/s)", compared("askedSpeed", "speed", fastest, COLOURS.plan, speed), speeds),
    new Plot(parent, run, steered, angles, [left, -right]),
    ...(run.frames.some((frame) => frame.drift) ? [new Plot(parent, run, "Most that the odometry may have drifted", drift)] : []),
  ];
}

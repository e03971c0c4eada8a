// Loads the run and ties the controls to the scene and the plots. An address that ends in #t=12.5 opens at that time.

const byId = (id) => document.getElementById(id);
const MATCHING = { matched: "scans matched", corridor: "wheel odometry along the walls", wheels: "wheel odometry only" };
const CHANGED = {
  clipped: "the guard limited the command", steered: "the guard steered", braked: "the guard braked", stopped: "the guard stopped the car",
};

/** Return the run. Its images are ready by the window's load event. */
function loadRun() {
  const run = JSON.parse(byId("data").textContent);
  for (const patch of [run.world, ...run.patches]) {
    patch.image = Object.assign(new Image(), { src: `data:image/png;base64,${patch.png}` });
  }
  run.end = Math.max(run.trajectory[0].at(-1), 0.01);
  return run;
}

function describeGuard({ commands: [change, askedSpeed, askedSteering, speed, steering], why }) {
  if (change === "passed") return "the guard passed the command";
  const shown = (value) => (value === null ? "not a number" : Math.abs(value) < 1e3 ? value.toFixed(2) : value.toPrecision(2));
  const [asked, sent] = [[askedSpeed, askedSteering], [speed, steering]].map(([v, a]) => `${shown(v)} m/s, ${shown(a)} rad`);
  return `${CHANGED[change]}: ${why}\nasked ${asked} · sent ${sent}`;
}

function describe(run, { car: [t, , , , steering, speed], reason, certified, matching, limit, guard }) {
  const motion = `${t.toFixed(2)} s · ${speed.toFixed(2)} m/s · ${steering.toFixed(2)} rad`;
  const facts = [motion, certified ? "stop certified" : "stop not certified", MATCHING[matching]];
  const doing = run.unguarded ? "no guard" : guard && reason === "guarding" ? "" : run.meanings[reason][1];
  const change = guard && describeGuard(guard);
  return [facts.filter(Boolean).join(" · "), guard?.why === doing ? "" : doing, change, run.limited[limit]].filter(Boolean).join("\n");
}

function start(run) {
  const [slider, follow, canvas] = [byId("time"), byId("follow"), byId("scene")];
  const scene = new Scene(canvas, run);
  const plots = buildPlots(byId("plots"), run);
  let time = 0;
  let animation = null;

  function show(at = time) {
    time = Math.min(Math.max(at, 0), run.end);
    slider.value = time;
    const frame = run.frames.findLast(({ car }) => car[0] <= time + 1e-3) ?? run.frames[0];
    if (follow.checked) scene.centre = frame.car.slice(1, 3);
    scene.draw(frame);
    for (const plot of plots) plot.draw(time);
    drawReasons(byId("reasons"), run);
    byId("status").textContent = describe(run, frame);
    byId("status").style.borderColor = COLOURS[frame.guard?.commands[0] ?? run.meanings[frame.reason][0]];
  }

  function pause() {
    cancelAnimationFrame(animation);
    animation = null;
    byId("play").textContent = "Play";
  }

  function play() {
    if (time >= run.end) time = 0;
    let before = performance.now();
    byId("play").textContent = "Pause";
    animation = requestAnimationFrame(function step() {
      const now = performance.now();
      show(time + ((now - before) / 1000) * byId("pace").value);
      before = now;
      if (time < run.end) animation = requestAnimationFrame(step);
      else pause();
    });
  }

  function seek(at) {
    pause();
    show(at);
  }

  Object.assign(slider, { max: run.end, step: 0.02, oninput: () => seek(+slider.value) });
  byId("play").onclick = () => (animation === null ? play() : pause());
  for (const plot of plots) {
    plot.canvas.onpointerdown = plot.canvas.onpointermove = (event) => {
      if (event.buttons) seek(plot.timeAt(event.offsetX));
    };
  }

  follow.onchange = () => {
    if (follow.checked) scene.span = [24 * run.body.width, 24 * run.body.width];
    else scene.fit();
    show();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const factor = event.deltaY < 0 ? 1.2 : 1 / 1.2;
    scene.zoom(factor, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
    show();
  };
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    follow.checked = false;
    scene.pan(event.movementX, event.movementY);
    show();
  };
  canvas.ondblclick = () => {
    follow.checked = false;
    follow.onchange();
  };

  const labels = { ...LAYERS };
  if (run.real) labels.world = "all lidar returns";
  if (run.frames.some((frame) => frame.view?.stop.length)) labels.ellipsoid = "bounds on the rear axle";
  if (!run.patches.length) delete labels.map;
  if (!run.route) delete labels.route;
  if (!run.plans.length) delete labels.plan;
  if (run.terrain) labels.terrain = "true heights";
  if (run.frames.some((frame) => frame.hazards)) {
    Object.assign(labels, HAZARDS);
    if (!run.frames.some((frame) => frame.hits)) delete labels.scan;
  }
  if (run.guard) labels.crash = "where the driver would have crashed";
  for (const [layer, text] of Object.entries(labels)) {
    const label = element("label", byId("layers"));
    const box = element("input", label, { type: "checkbox", checked: true, name: layer });
    box.style.accentColor = COLOURS[layer];
    box.onchange = () => {
      scene.hidden[box.checked ? "delete" : "add"](layer);
      show();
    };
    label.append(text);
  }
  for (const name of byId("spent").querySelectorAll("th")) {
    name.prepend(swatch(COLOURS[run.meanings[name.textContent][0]]));
  }

  for (const name of byId("changes").querySelectorAll("th")) name.prepend(swatch(COLOURS[name.textContent]));
  if (run.guard?.crashes.length) {
    byId("crashes").append("The driver's command would have led to a crash at");
    for (const [t] of run.guard.crashes) {
      const href = `#t=${(run.frames.find(({ car }) => car[0] >= t)?.car[0] ?? t).toFixed(2)}`;
      element("a", byId("crashes"), { href, textContent: `${t.toFixed(1)} s`, onclick: () => scrollTo(0, 0) });
    }
  }

  // A drive that arrived opens halfway, where there is most to see, and any other at its end.
  const asked = () => parseFloat(new URLSearchParams(location.hash.slice(1)).get("t"));
  window.onresize = () => show();
  window.onhashchange = () => seek(asked() || 0);
  show(Number.isNaN(asked()) ? run.end / (document.querySelector(".reached") ? 2 : 1) : asked());
}

const recorded = loadRun();
window.onload = () => {
  if (recorded.frames.length) start(recorded);
  else byId("status").textContent = "The run ended before there was anything to replay.";
};

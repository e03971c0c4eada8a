"""A fleet drives a random past, each car is certified from what it measured, and then follows its certificate."""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from certify.cars import Open, assumed, vehicle_of
from certify.fleet import STEP, Adversary, Fleet
from govnav.certify import observer, types
from govnav.certify.certifier import assumptions, certify, reference_for
from govnav.certify.types import Candidate, Certificate, Lags, State
from govnav.control.feedback import Feedback, Headings
from govnav.control.intervals import ROUNDING, Interval
from govnav.control.model import Actuators, decay, lead
from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.propose.schedule import Design, lyapunov_schedule


@cache
def schedule_of(name, steered):
    return lyapunov_schedule(vehicle_of(name), assumed(name)[1], Design() if steered else None)


def narrowed(car, sensors, rng):
    """Return both with most of their unknowns known, so that no wide term hides a missing one."""

    def share():
        return float(rng.random() < 0.25)

    def motor(old):
        least = lead(car.period, old.lag)
        return old._replace(lag_error=old.lag_error * share(), delay_error=old.delay_error if share() else least)

    def interval(old, point):
        return old if share() else Interval(point, point)

    tyres = car.tyres
    slip, understeer = 0.9 * tyres.slip.high, sum(tyres.understeer) / 2
    tyres = tyres._replace(
        slip=interval(tyres.slip, slip),
        understeer=interval(tyres.understeer, understeer),
        yaw_lag=interval(tyres.yaw_lag, 0.51 * (slip + understeer)),
        transfer=interval(tyres.transfer, tyres.transfer.high * rng.integers(2)),
    )
    car = car._replace(
        drive=motor(car.drive),
        servo=motor(car.servo),
        speed_error=car.speed_error * share(),
        bias=interval(car.bias, rng.uniform(*car.bias) / 2),
        steering_gain=interval(car.steering_gain, rng.uniform(*car.steering_gain) / 2),
        play=car.play if share() else ROUNDING,
        tyres=tyres,
    )
    drift = {key: getattr(sensors, key) * share() for key in ("noise", "by_distance", "by_turn", "by_time")}
    return car, sensors._replace(heading=sensors.heading if share() else ROUNDING, **drift)


def manoeuvre(car, top, kind, rng):
    """Return the commands of a past and of the stop that follows it."""
    period, limit = car.period, car.drive.limit
    rising = 0.6 * limit * period
    past = np.clip(rising * np.arange(1, abs(top) / rising + rng.integers(5, 40)), 0, abs(top))
    past = np.zeros(10) if kind == "from rest" else past
    stop = np.full(rng.integers(20, 40) if kind in ("from rest", "pulsed") else rng.integers(2, 12), abs(top))
    if kind == "from rest":
        stop = np.minimum(stop, rising * rng.choice([1.0, 50.0]) * np.arange(1, len(stop) + 1))
    if kind == "pulsed":
        stop *= np.arange(len(stop)) // rng.integers(2, 8) % 2
    hardest = limit * (0.995 if kind == "at the limit" else 0.9)
    first, speeds = hardest * (1.0 if kind == "at the limit" else rng.uniform(0.3, 1.0)), [abs(top)]
    while speeds[-1] > 0:
        speeds.append(max(speeds[-1] - period * min(first * (top / speeds[-1]) ** 2, hardest), 0.0))
    if kind == "turning back":  # The car still rolls the other way, but is no longer driven.
        past[-6:] = 0.0
    stop = np.append(stop, 0.0 if kind == "slammed" else speeds)
    speeds = np.sign(top) * np.concatenate((-past if kind == "turning back" else past, stop))
    speeds[abs(speeds) < car.dead_band] = 0.0

    most = min(math.atan(0.9 * car.turning * car.wheelbase / top**2), car.lock.high, -car.lock.low)
    time, swerve = period * np.arange(len(speeds)), rng.choice([0.0, rng.random(), 1.0])
    wave = np.sin(rng.uniform(1, 8) * time + rng.uniform(0, math.tau))
    wave = np.clip(wave * rng.choice([1, 1, 20]), -1, 1)
    angles = most * rng.choice([rng.random(), 1.0]) * (swerve * wave + (1 - swerve) * rng.choice([-1, 1]))
    angles *= 0.1 if kind == "at the limit" else 1.0
    return np.split(np.column_stack((speeds, angles)), [len(past)])


def trial(name, top, kind, steered, seed, count=24, narrow=False):
    """Return the largest share of each bound that any car used. It is empty if every car was refused."""
    rng, vehicle, (car, sensors) = np.random.default_rng(seed), vehicle_of(name), assumed(name)
    car, sensors = narrowed(car, sensors, rng) if narrow else (car, sensors)
    sensors = sensors._replace(position=ROUNDING * car.wheelbase)
    past, commands = manoeuvre(car, top, kind, rng)
    # These tyres never slide, so the bounds can be tried beyond the limits of a real car.
    car = car._replace(tyres=car.tyres._replace(grip=100.0), turning=100.0)
    run = Run(vehicle, car, sensors, count, rng)
    for speed, angle in past:
        run.tick(speed, angle)
    candidate = Candidate(int(np.sign(top)), commands[1:], schedule_of(name, steered))
    certificates = [certify(state, candidate, Open()) for state in run.states(*commands[0])]
    certificates = {index: each for index, each in enumerate(certificates) if isinstance(each, Certificate)}
    shares = defaultdict(float)
    if certificates:
        truth = run.follow(certificates, commands)
        for index, certificate in certificates.items():
            for key, share in used(certificate, truth[:, :, index]).items():
                shares[key] = max(shares[key], float(np.nan_to_num(share, nan=math.inf)))
    return dict(shares)


class Run:
    """The fleet with its sensors, which are sampled once a tick and are as late as the certifier allows."""

    def __init__(self, vehicle, car, sensors, count, rng):
        self.vehicle, self.car, self.sensors, self.fleet = vehicle, car, sensors, Fleet(car, count, rng)
        self.play, self.noise, self.drift, self.pose_noise = (Adversary(count, rng) for _ in range(4))
        self.model, self.steps = Actuators(vehicle), round(car.period / STEP)
        self.age = rng.integers(1, round((sensors.delay * car.period + sensors.short - car.delay) / STEP) + 1)
        self.truth, self.samples, self.lost, self.signal = [self.fleet.truth()], [], np.zeros(count), np.zeros(count)
        self.model.reset(-1.0, 0.0, 0.0)
        self.rows = [self.model.recent(1)[0].copy()]

    @property
    def now(self):
        return self.fleet.steps * STEP

    def tick(self, speed, angle, angles=None):
        fleet, sensors, yaw = self.fleet, self.sensors, self.fleet.yaw
        self.model.send(self.now, speed, angle)
        self.rows.append(self.model.recent(1)[0].copy())
        fleet.send(speed, angle if angles is None else angles)
        play, drift = self.play(self.now, self.signal), self.drift(self.now, self.signal)
        for _ in range(self.steps):
            fleet.step(play)
            self.truth.append(fleet.truth())
        lost = self.car.period * (sensors.by_time + sensors.by_distance * abs(fleet.speed))
        self.lost = self.lost + drift * (lost + sensors.by_turn * abs(fleet.yaw - yaw))
        step = max(fleet.steps - self.age, 0)
        x, y, yaw = self.truth[step][:3]
        seen = yaw + (sensors.heading - ROUNDING) * self.pose_noise(self.now, self.signal)
        self.samples.append((step, x, y, seen, yaw + self.lost + sensors.noise * self.noise(self.now, self.signal)))

    def states(self, speed, angle):
        """Return each car's state in the tick that sends this command."""
        car, both, now = self.car, assumptions(self.car, self.sensors), self.now
        rows = np.array([*self.rows, (now, speed, angle, *self.model.state(now))])
        steps, *measured = map(np.array, zip(*self.samples, strict=True))
        times, states = (steps * STEP - car.delay).tolist(), []
        committed = observer.pieces(rows, times[-1], now + car.period)
        for x, y, yaw, reckoned in np.transpose(measured, (2, 0, 1)):
            memory = observer.unknown(car, 0.0)
            for first, last, turned in zip(times, times[1:], np.diff(yaw).tolist(), strict=False):
                observer.observe(both, memory, rows, first, last, turned, 0.0)
            lags, pose = Lags(*memory[: observer.SEEN]), Pose(x[-1], y[-1], yaw[-1])
            states.append(
                State(now, steps[-1] * STEP, pose, lags, committed, 0, reckoned[-1], False, 0.0, car, self.sensors)
            )
        return states

    def follow(self, certificates, commands):
        """Return the truth from the measurement until the cars have long been at rest: (steps, quantities, cars)."""
        car, first, closed = self.car, self.samples[-1][0], 1 - decay(self.car.period, self.car.servo.lag)
        references = {index: reference_for(each) for index, each in certificates.items()}
        laws = {at: (Feedback(each.feedback), Headings(self.vehicle)) for at, each in references.items()}
        servo = np.full(len(self.lost), self.model.state(self.now)[1])
        for tick in range(len(commands) + round((car.delay + 8 * car.drive.lag) / car.period)):
            speed, planned = commands[min(tick, len(commands) - 1)]
            (step, *_, reckoned), angles = self.samples[-1], np.full(len(servo), planned)
            for index, (law, headings) in laws.items():
                if len(references[index].feedback):
                    headings.add(Odometry(step * STEP, Pose(0.0, 0.0, reckoned[index]), 0.0))
                    added, later = law.angles(references[index].first + tick, headings, False)
                    angles[index] += added + (later - added) / closed
                    self.signal[index] = later - added if index % 2 else added
            reach = car.servo.limit * car.period / closed
            angles = np.clip(angles, np.minimum(planned, servo - reach), np.maximum(planned, servo + reach))
            angles = np.clip(angles, *car.lock)
            servo += closed * (angles - servo)
            self.tick(speed, planned, angles)
        return np.array(self.truth[first:])


def used(certificate, truth):
    """Return the share of each bound that one car used. A load is a step's mean, and may come a step early."""
    state, funnel, car = certificate.state, certificate.funnel, certificate.state.car
    direction, steps = certificate.candidate.direction, np.round(funnel[:, types.TIME] / STEP).astype(int)
    shares = {"zone": 1 + outside(certificate.zone, car, truth[round((state.stamp - state.measured) / STEP) :: 15])}
    loads = np.add.reduceat(truth[1 : steps[-1] + 1, 4:], steps[:-1]).T / np.diff(steps)
    grips = np.maximum(funnel[1:, types.GRIP], np.append(funnel[2:, types.GRIP], 0.0))
    loads = np.hypot(loads[1:], loads[0])
    shares["rear"], shares["front"] = (loads / np.maximum(grips, 3.0)).max(axis=1)
    shares["peak load"] = loads[0].max() / max(grips.max(), 3.0)
    shares["speed"] = (abs(truth[steps[1:], 3]) / (funnel[1:, types.FASTEST] + 0.01)).max()
    if (np.diff(funnel[:, types.DISTANCE]) >= 0).all():
        along, across, tilt = project(funnel, direction, truth[np.append(steps[:-1], -1)])
        ahead, behind = (car.front, car.rear)[::direction]
        errors = {
            "along": (along - funnel[:, types.DISTANCE], types.ALONG),
            "across": (across, types.ACROSS),
            "leading": (across + ahead * np.sin(tilt), types.LEADING),
            "trailing": (across - behind * np.sin(tilt), types.TRAILING),
        }
        shares |= {
            key: (abs(each) / (funnel[:, at] + state.sensors.position)).max() for key, (each, at) in errors.items()
        }
        shares["tilt"] = (abs(tilt) / funnel[:, types.TILT]).max()
    return shares


def outside(zone, car, poses):
    """Return how far (m) the body's outline gets out of every quadrilateral, which is negative inside one."""
    outline = np.add.outer(np.linspace(-car.rear, car.front, 3), (-1j * car.half_width, 1j * car.half_width)).ravel()
    points = ((poses[:, 0] + 1j * poses[:, 1])[:, None] + np.exp(1j * poses[:, 2:3]) * outline).ravel()
    corners = (zone[..., 0] + 1j * zone[..., 1]).T
    edges = np.roll(corners, -1, axis=0) - corners
    normals = (1j * edges.conj() / abs(edges)).ravel()
    beyond = np.column_stack((normals.real, -normals.imag)) @ (points.real, points.imag)
    beyond -= (normals * corners.ravel()).real[:, None]
    return beyond.reshape(4, len(zone), -1).max(axis=0).min(axis=0).max()


def project(funnel, direction, poses):
    """Return the distance along the track, the offset and the heading's error of a pose for each row."""
    distances, bends, headings = funnel[:, (types.DISTANCE, types.BEND, types.ANGLE)].T
    places, points, along = funnel[:, types.X] + 1j * funnel[:, types.Y], poses[:, 0] + 1j * poses[:, 1], distances
    for _ in range(6):
        within = np.clip(along, distances[0], distances[-1])
        beyond = direction * (along - within)
        heading, turn = np.interp(within, distances, headings), beyond * np.where(along < within, bends[0], bends[-1])
        place = np.interp(within, distances, places) + beyond * np.exp(1j * (heading + turn / 2))
        error = direction * (points - place) * np.exp(-1j * (heading + turn))
        along = along + error.real
    return along, error.imag, poses[:, 2] - heading - turn

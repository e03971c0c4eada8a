"""Draw one certificate, with the stop that the true car then makes if it hears nothing more.

python -m benchmarks.picture [--out FILE]
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon

from benchmarks.report import command
from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav_sim.loop import Loop, build_simulator, build_stack
from govnav_sim.options import Options
from govnav_sim.plant import PlantKind
from govnav_sim.shipped import find_case


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("certificate.png"))
    out, options, case = parser.parse_args(argv).out, Options(plant=PlantKind.DYNAMIC), find_case("corridor")
    simulator, stack, body = build_simulator(case, options), build_stack(options), options.vehicle.body
    loop, rate = Loop(simulator, stack, options), options.vehicle.timing.rate
    stack.planner.set_goal(case.goal)
    while (state := loop.tick()).speed < 1.9 or abs(state.steering) < 0.04:
        if state.stamp > 60:
            raise SystemExit("the car took no bend at speed")
    view, origin, truth = stack.governor.view(), simulator.state.pose, [simulator.state]
    assert view is not None
    for tick in range(1, round((view.stop[-1, 0] - state.stamp) * rate) + 1):
        for message in simulator.advance(now := state.stamp + tick / rate):
            if isinstance(message, Odometry):
                stack.controller.on_odometry(message)
        simulator.command(stack.controller.step(now)[0])
        truth.append(simulator.state)
    times, rows = (
        np.array([each.t for each in truth]),
        np.array([origin.inverse().compose(each.pose) for each in truth]),
    )

    figure = Figure(figsize=(7.5, 5.2), layout="constrained")
    above, below = figure.subplots(2, height_ratios=(5, 2))
    zone = (view.zone @ [1, 1j] - complex(origin.x, origin.y)) * np.exp(-1j * origin.yaw)
    above.add_collection(PolyCollection(np.stack([zone.real, zone.imag], -1), color="#b9e8c9", label="safe zone"))
    side = body.width / 2
    corners = [
        Pose(x, y, 0) for x, y in ((-body.rear, -side), (body.front, -side), (body.front, side), (-body.rear, side))
    ]
    for row, style, name in ((rows[0], "-", "body now"), (rows[-1], ":", "body at rest")):
        outline = [Pose(*row).compose(corner)[:2] for corner in corners]
        above.add_patch(Polygon(outline, fill=False, color="#222", linestyle=style, label=name))
    for index, (stamp, x, y, yaw, along, across) in enumerate(view.stop.tolist()):
        centre, row = origin.inverse().compose(Pose(x, y, yaw)), int(np.abs(times - stamp).argmin())
        ellipse = Ellipse(
            centre[:2], 2 * along, 2 * across, angle=math.degrees(centre.yaw), fill=False, color="#e08600"
        )
        above.add_patch(ellipse).set_label("" if index else "ellipses")
        above.plot(*rows[row, :2], "o", color="#1f4fd8", markersize=4, label="" if index else "true rear axle then")
        below.axvline(stamp - state.stamp, color="#e08600", linewidth=0.8)
    above.set(aspect="equal", xlabel="m")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")
    below.plot(times - state.stamp, [each.speed for each in truth], color="#1f4fd8")
    below.set(xlabel="s after the last reference", ylabel="true speed, m/s")
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    command(main)

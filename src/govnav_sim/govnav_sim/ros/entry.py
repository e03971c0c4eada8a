"""The simulator node's executable."""

from functools import partial

from govnav_ros.entry import start

sim_node = partial(start, "govnav_sim.ros.sim_node")

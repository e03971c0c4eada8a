"""The executables of the simulator's node and the recorder's."""

from functools import partial

from govnav_ros.entry import start

recorder_node = partial(start, "govnav_sim.ros.recorder_node")
sim_node = partial(start, "govnav_sim.ros.sim_node")

"""The rest of what Nav2's clients call. They wait for ever for a server that is missing, so each gets an answer."""

from __future__ import annotations

from array import array
from typing import TYPE_CHECKING, Any

import nav2_msgs.action
import nav2_msgs.srv
import numpy as np
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState

from govnav_ros.convert import header, write_pose
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers

if TYPE_CHECKING:
    from govnav_ros.navigator import Navigator

REFUSED = (
    ("behavior_server", "Spin", "spin"),
    ("route_server", "ComputeRoute", "compute_route"),
    ("route_server", "ComputeAndTrackRoute", "compute_and_track_route"),
)
"""Each action's node, type and name. A distribution that lacks the type has no client for it."""

_CLEARINGS = {
    "ClearEntireCostmap": ("clear_entirely_{}",),
    "ClearCostmapExceptRegion": ("clear_except_{}", "clear_costmap_except_region"),
    "ClearCostmapAroundRobot": ("clear_around_{}", "clear_costmap_around_robot"),
    "ClearCostmapAroundPose": ("clear_around_pose_{}", "clear_costmap_around_pose"),
}
"""For each type, the name that Nav2's costmaps serve, and the one that its commander calls where that differs."""
_LETHAL, _NO_INFORMATION = 254, 255


def answer_the_rest(node: StackNode[Any], offers: Offers, navigator: Navigator) -> None:
    """Offer the services of Nav2's costmaps and navigator, and refuse the actions that govnav lacks."""

    def tell_state(response: GetState.Response) -> None:
        state = (State.PRIMARY_STATE_ACTIVE, "active") if node.active else (State.PRIMARY_STATE_INACTIVE, "inactive")
        response.current_state.id, response.current_state.label = state

    def tell_costmap(response: Any) -> None:
        response.map.header, sizes = header(node.now(), navigator.frames.odom), response.map.metadata
        if (grid := navigator.planner.snapshot()) is not None:
            (sizes.size_y, sizes.size_x), sizes.resolution = grid.cells.shape, float(grid.resolution)
            write_pose(grid.origin, sizes.origin.position, sizes.origin.orientation)
            costs = np.select([grid.cells < 0, grid.cells > 50], [_NO_INFORMATION, _LETHAL], 0)
            response.map.data = array("B", costs.astype(np.uint8).tobytes())

    def refuse_map(response: Any) -> None:
        node.get_logger().warning("the map cannot be changed, since Nav2's map_server is not running")
        response.result = response.RESULT_UNDEFINED_FAILURE

    offers.service("bt_navigator", GetState, "bt_navigator/get_state", tell_state)
    offers.service("map_server", nav2_msgs.srv.LoadMap, "map_server/load_map", refuse_map)
    for owner, costmap in (("planner_server", "global_costmap"), ("controller_server", "local_costmap")):
        offers.service(owner, nav2_msgs.srv.GetCostmap, f"{costmap}/get_costmap", tell_costmap)
        for type_name, names in _CLEARINGS.items():
            if kind := getattr(nav2_msgs.srv, type_name, None):
                for name in (f"{costmap}/{name.format(costmap)}" for name in names):
                    offers.service(owner, kind, name, lambda _: navigator.planner.grid.forget_doubtful())
    for owner, type_name, name in REFUSED:
        if kind := getattr(nav2_msgs.action, type_name, None):
            offers.action(owner, kind, name, None)

"""The `path` law's controller, and the model of the actuators that both laws predict with."""

from govnav.control.path_controller import PathController

__all__ = ["PathController"]

"""The `path` law's reference governor."""

from govnav.governor.path_governor import PathGovernor

__all__ = ["PathGovernor"]

"""A run's report: one HTML page that needs no other file and no network."""

from govnav_sim.report.page import render_report
from govnav_sim.report.replay import Drive

__all__ = ["Drive", "render_report"]

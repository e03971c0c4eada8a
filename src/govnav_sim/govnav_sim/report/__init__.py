"""A run's report: one HTML page that needs no other file and no network."""

from govnav_sim.report.page import render_report

__all__ = ["render_report"]

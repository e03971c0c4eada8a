"""The report's text, and the page that holds it together with the replay."""

from __future__ import annotations

import json
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from govnav.limits import describe_limit
from govnav.messages import Change, Matching
from govnav.reasons import Reason
from govnav_sim.recorder import Recorder
from govnav_sim.report.replay import Drive, replay_data

_FIGURES = (
    ("time", "time", "{:.1f} s"),
    ("length", "distance", "{:.1f} m"),
    ("top_speed", "top speed", "{:.2f} m/s"),
    ("least_clearance", "closest to an obstacle", "{:.3f} m"),
    ("reversals", "reversals", "{}"),
    ("laps", "laps", "{}"),
    ("off_line_95", "off the route (95%)", "{:.2f} m"),
    ("off_line_max", "off the route (max)", "{:.2f} m"),
    ("bound_violations", "safe-zone violations", "{}"),
    ("bound_used", "of the margin used", "{:.0%}"),
    ("changed", "of commands changed", "{:.0%}"),
    ("crashes_averted", "crashes averted", "{}"),
)
_SETTINGS = {
    "driver": "driver",
    "guard": "guard",
    "map": "map",
    "path": "route",
    "start": "start",
    "goal": "goal",
    "vehicle": "vehicle file",
    "true_vehicle": "simulated vehicle",
    "law": "control law",
    "bound": "bound method",
    "plant": "simulated dynamics",
    "sensors": "simulated sensors",
    "errors": "simulated errors",
    "known_map": "map known beforehand",
    "seed": "seed",
}


def render_report(run: Drive, recorder: Recorder) -> str:
    """Return the page. Text that comes from the user is escaped."""
    folder, result = Path(__file__).parent, run.result
    data = json.dumps(replay_data(run, recorder), separators=(",", ":"), allow_nan=False)
    figures = [(label, form.format(result[key])) for key, label, form in _FIGURES if result.get(key) is not None]
    if total := sum(seconds for state, seconds in recorder.matching.items() if state is not Matching.OFF):
        figures.append(("of the time scan-matched", f"{recorder.matching.get(Matching.MATCHED, 0.0) / total:.0%}"))
    settings = [(label, _setting(result[key])) for key, label in _SETTINGS.items() if result.get(key) is not None]
    spent = sorted(result.get("seconds_by_reason", {}).items(), key=lambda item: -item[1])
    guarded, limited = bool(recorder.interventions.samples), any(recorder.limits.values())
    return Template((folder / "page.html").read_text("utf-8")).substitute(
        name=escape(result["name"]),
        outcome=result["outcome"],
        outcome_words=result["outcome"].replace("_", " "),
        text=escape(result["text"]),
        figures="".join(f"<div><b>{value}</b>{label}</div>" for label, value in figures),
        reasons="".join(
            f"<tr><th>{name}</th><td>{seconds:.1f}&nbsp;s</td><td>{escape(Reason(name).text)}</td></tr>"
            for name, seconds in spent
        ),
        limits=_limits(recorder.limits),
        changes=_changes(recorder.interventions.seconds),
        if_guarded=" hidden" * (not guarded),
        if_planned=" hidden" * ((guarded or "driver" in result) and not limited),
        if_governed=" hidden" * (result.get("guard") == "off"),
        settings="".join(f"<tr><th>{key}</th><td>{escape(value)}</td></tr>" for key, value in settings),
        data=data.replace("<", "\\u003c"),
        style=(folder / "page.css").read_text("utf-8"),
        script="".join((folder / f"{name}.js").read_text("utf-8") for name in ("scene", "plots", "player")),
    )


def _limits(seconds: dict[str, float]) -> str:
    """Return a row for each limit, with its share of the time in which the car had somewhere to go."""
    rows, total = [], sum(seconds.values())
    for name, time in sorted(seconds.items(), key=lambda item: -item[1]):
        key, text = describe_limit(name) if name else ("", "nothing limited the speed")
        if time > 0:
            rows.append(_row(name or "top speed", time / total, text, key))
    return "".join(rows) or "<tr><td>Nothing limited the speed.</td></tr>"


def _changes(seconds: dict[tuple[Change, str], float]) -> str:
    """Return a row for each change and cause, with its share of the time in which the driver had the car."""
    rows, total, order = [], sum(seconds.values()), list(Change)
    for (change, cause), time in sorted(seconds.items(), key=lambda item: (order.index(item[0][0]), -item[1])):
        key, text = ("", "the command was sent unchanged") if change is Change.PASSED else describe_limit(cause)
        rows.append(_row(change.value, time / total, text or cause, key))
    return "".join(rows)


def _row(name: str, share: float, text: str, key: str) -> str:
    percent = f"{share:.0%}" if share > 0.005 else "&lt;1%"
    meter = f'<td>{percent}</td><td><meter value="{share:.3f}"></meter></td>'
    return f"<tr><th>{escape(name)}</th>{meter}<td>{escape(text)}</td><td><code>{key}</code></td></tr>"


def _setting(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join("any heading" if part is None else f"{part:g}" for part in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)

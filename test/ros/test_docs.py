"""The docs' tables, against the code."""

import json
import re
from enum import Enum
from pathlib import Path

from govnav.perception.gyro import GyroFault
from govnav.planning import Failure
from govnav.reasons import Reason
from govnav_ros.errands import Ending
from govnav_ros.results import Codes, fill_result
from govnav_ros.settings import CarSettings, GovernorSettings, GuardSettings, MapSettings, PlannerSettings, Settings
from govnav_sim.ros.settings import RecorderSettings, SimSettings

ROOT = Path(__file__).parents[2]
OWNERS = {
    Settings: "All nodes",
    CarSettings: "All but `bound_server`",
    MapSettings: "`governor_node`, `guard_node` and `planner_node`",
    GovernorSettings: "`governor_node`",
    GuardSettings: "`guard_node`",
    PlannerSettings: "`planner_node`",
    SimSettings: "`sim_node`",
    RecorderSettings: "`recorder_node`",
}


def parameter_table():
    rows = {}
    for settings, owner in OWNERS.items():
        rows[owner] = f"| **{owner}** | | |"
        for name, field in settings.model_fields.items():
            default = field.default.value if isinstance(field.default, Enum) else field.default
            shown = "unset" if default is None else f"`{json.dumps(default)}`"
            rows.setdefault(name, f"| `{name}` | {shown} | {field.description} |")
    return "\n".join(["| Parameter | Default | Meaning |", "|---|---|---|", *rows.values(), ""])


def test_every_topic_that_a_node_names_is_listed():
    sources = "".join(path.read_text() for path in ROOT.glob("src/govnav_ros/govnav_ros/*.py"))
    topics = set(
        re.findall(r'(?:create_publisher|Inbox|any_qos)\(\s*[\w., ]+, f?"(?:{prefix})?[~/]*([\w/]+)"', sources)
    )
    assert len(topics) > 12
    text = (ROOT / "docs/ros.md").read_text()
    assert [topic for topic in topics if not re.search(rf"`[\w/]*\b{topic}`", text)] == []


def test_the_parameter_table_is_what_the_nodes_declare():
    assert f"\n{parameter_table()}\n" in (ROOT / "docs/ros.md").read_text(), parameter_table()


def test_the_table_of_error_codes_is_what_the_actions_return():
    class Result:
        error_code = 0

    listed = set()
    for names, *codes in re.findall(
        r"^\| (`.*`) \| [^|]+ \|(?: (\d+))? \| (\d+) \|$", (ROOT / "docs/ros.md").read_text(), re.M
    ):
        for name in re.findall(r"\w+", names):
            ending = next(each for each in (*Failure, *Ending) if each.value == name)
            listed.add(ending)
            for kind, code in zip((Codes.PLANNING, Codes.FOLLOWING), codes, strict=True):
                assert not code or fill_result(Result(), ending, "", kind).error_code == int(code), name
    assert listed == {*Failure, Ending.UNKNOWN_FRAME, Ending.ABANDONED}


def test_troubleshooting_names_every_reason_to_stop_and_every_warning():
    paths = [*ROOT.glob("src/govnav_ros/govnav_ros/*.py"), ROOT / "src/govnav_sim/govnav_sim/ros/recorder_node.py"]
    sources = "".join(path.read_text() for path in paths)
    names = set(re.findall(r'(?:Condition\(\s*(?:WARN|ERROR), |FrameError\(|_warn\()"(\w+)"', sources))
    assert len(names) > 10
    names |= {f"imu_{fault.name.lower()}" for fault in GyroFault}
    names |= {reason.value for reason in Reason if reason.is_fault or reason.is_refusal}
    text = (ROOT / "docs/troubleshooting.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []

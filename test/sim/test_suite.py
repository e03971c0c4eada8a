"""Suites as people and spreadsheets save them."""

import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.planning import Goal
from govnav_sim.case import Case, Outcome
from govnav_sim.suite import load_suite

TEXT = """name,map,start_x,start_y,start_yaw,goal_x,goal_y,goal_yaw,time_limit,expect,reference_length
007,maps/a,1.5,-2.25,0.5,3,4,,100,reached,12.431
Küche,maps/b,0,0,0,3,4,-1.5,,no_path,
"""
FORMS = {
    "clean": TEXT.encode(),
    "Excel UTF-8": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": TEXT.replace(",", "\t").encode("utf-16"),
    "decimal commas": ("sep=;\n" + TEXT.replace(",", ";").replace(".", ",")).encode(),
    "title and blank rows": f"My cases,,\n,,\n{TEXT},,,,\n\n# the end\n".encode(),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in TEXT.split()).encode(),
    "spaced": TEXT.replace(",", " , ").replace("start_x", "Start X").replace("reached", "Reached").encode(),
    "extra columns": TEXT.replace("\n", ",notes,,\n").encode(),
    "punctuated notes": TEXT.replace(",", ";").replace("\n", ";notes, if any\n").encode(),
    "aligned": ("# name,map\n" + TEXT.replace(",", ",\t\t")).encode(),
    "backslashes": TEXT.replace("/", "\\").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    (tmp_path / "suite.csv").write_bytes(FORMS[form])
    assert load_suite(tmp_path / "suite.csv") == [
        Case("007", tmp_path / "maps/a", Pose(1.5, -2.25, 0.5), Goal(3, 4), 100, Outcome.REACHED, 12.431),
        Case("Küche", tmp_path / "maps/b", Pose(0, 0, 0), Goal(3, 4, -1.5), None, Outcome.NO_PATH),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("goal_yaw", "goal_yow", "did you mean 'goal_yaw'"),
        ("name,", "", "columns name"),
        ("goal_yaw", "goal_x", "twice"),
        ("0.5", "90", "line 2.*degrees"),
        ("1.5,-2.25", "1,5,-2,25", "line 2.*decimals with a point"),
        ("100", '"1,000"', "thousands"),
        ("100", "-1", "time limit"),
        ("-2.25", "", "start_y is empty"),
        ("-2.25", "nan", "finite"),
        ("no_path", "nopath", "did you mean 'no_path'"),
        ("007", "KÜCHE", "line 3.*used twice"),
        *(("007", name, "folder's name") for name in ("..", "../up", "/abs", "a\\b", "a\x1b[2J", "summary.csv")),
        ("007", "x" * 300, "longer than"),
        (TEXT.split("\n", 1)[1], "", "no cases"),
        (TEXT, "", "header"),
    ],
)
def test_mistakes_name_their_cause(tmp_path, old, new, cause):
    (tmp_path / "suite.csv").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        load_suite(tmp_path / "suite.csv")


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "suite.csv").write_text(TEXT, "cp1252")
    with pytest.raises(InputError, match=r"line 3.*UTF-8"):
        load_suite(tmp_path / "suite.csv")

"""The docs' links, public names and example against the project."""

import importlib
import re
from pathlib import Path

import pytest
from typer.main import get_command

from driving.drives import CAR, ORIGIN, room
from govnav.messages import Scan
from govnav.planning import Phase
from govnav_sim.simulator import Simulator
from govnav_tools.cli import app

ROOT = Path(__file__).parents[1]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "maps/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


def test_every_picture_is_shown():
    text = "".join(page.read_text() for page in PAGES)
    assert [path.name for path in ROOT.glob("docs/images/*") if f"images/{path.name})" not in text] == []


def test_the_manuals_simulator_commands_parse_and_name_shipped_routes():
    text = "".join(page.read_text() for page in PAGES)
    commands = re.findall(r"^govnav sim\b([^#\n]*)", text, re.MULTILINE)
    assert len(commands) > 10
    for arguments in commands:
        route = get_command(app).commands["sim"].make_context("sim", arguments.split()).params["path"]
        assert route is None or (ROOT / route).is_file(), arguments


def test_the_public_names_exist():
    for name in re.findall(r"`(govnav\.[\w.]+)`", ARCHITECTURE):
        module, _, attribute = name.rpartition(".")
        assert hasattr(importlib.import_module(module), attribute) or importlib.import_module(name)


def run_example(page, ticks, *command):
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    simulator = Simulator(room(), CAR, ORIGIN)
    for now in (tick / 50 for tick in range(ticks)):
        messages = simulator.advance(now)
        scans = [message for message in messages if isinstance(message, Scan)]
        odometry = next(message for message in messages if not isinstance(message, Scan))
        simulator.command(example["tick"](now, odometry, scans, *command))
    return example, simulator


def test_the_guards_example_passes_a_command_on():
    example, simulator = run_example((ROOT / "docs/guard.md").read_text(), 50, 1.0, 0.0)
    assert example["guard"].intervention.change == "passed" and example["guard"].decision.state.certified
    assert simulator.state.speed == pytest.approx(1.0, abs=0.02)


def test_the_example_drives_a_car_to_its_goal():
    example, simulator = run_example(ARCHITECTURE, 250)
    assert example["planner"].status.phase is Phase.REACHED
    assert simulator.state.pose[:2] == pytest.approx((4, 1), abs=0.1)

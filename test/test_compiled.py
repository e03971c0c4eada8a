"""The kernels' cache, in real processes on tiny modules."""

import os
import subprocess
import sys
from collections import namedtuple

import pytest

from govnav.compiled import cache, kernel
from govnav.compiled.fingerprint import Fingerprint

SOURCES = {
    "figures": """
import collections, numpy
GAIN, OFFSET, TABLE = 2, 1, numpy.array([0, 100])
Pair = collections.namedtuple("Pair", "a b")
""",
    "callee": """
import figures
from govnav.compiled import leaf
@leaf
def scale(x, sign=1):
    return sign * x * figures.GAIN
""",
    "caller": """
from __future__ import annotations
from callee import scale
from figures import OFFSET, TABLE, Pair
from govnav.compiled import kernel
@kernel
def entry(pair: Pair):
    return scale(pair.a) - pair.b + OFFSET + TABLE[1]
""",
}
# Prints the kernel's answers, and how often numba compiled it.
PROGRAM = """
import sys
from numba.core import event
from caller import Pair, entry
pairs = [Pair(*eval(each)) for each in sys.argv[1:] or ["5, 3"]]
with event.install_recorder("numba:compile") as recorder:
    answers = [entry(pair) for pair in pairs]
print(*answers, sum(each.is_start and each.data["dispatcher"].__name__ == "entry" for _, each in recorder.buffer))
"""


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)
        self.versions = folder / "__pycache__/kernels/caller.entry"

    def start(self, *pairs, before="", **variables):
        usual = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment = usual | {"XDG_CACHE_HOME": str(self.folder / "home")} | variables
        command = [sys.executable, "-B", "-c", before + PROGRAM, *pairs]
        return subprocess.Popen(command, cwd=self.folder, env=environment, text=True, stdout=subprocess.PIPE)

    def run(self, *pairs, **options):
        return self.start(*pairs, **options).communicate()[0].strip()

    def edit(self, name, old, new):
        """Change a file, but neither its size nor its date."""
        path = self.folder / f"{name}.py"
        stat, text = path.stat(), path.read_text()
        assert old in text and len(old) == len(new)
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_kernel_is_compiled_again_when_anything_in_it_changes_and_old_versions_go(project):
    assert project.run() == "108 1"
    project.edit("callee", "x * figures", "x + figures")
    assert project.run() == "105 1"
    project.edit("figures", "= 2, 1,", "= 7, 1,")
    assert project.run() == "110 1"
    project.edit("figures", '"a b"', '"b a"')
    assert project.run() == "106 1"
    project.edit("figures", "import collections, numpy", "import numpy, collections")
    assert project.run() == "106 0"
    assert sum(each.is_dir() for each in project.versions.iterdir()) == cache.KEPT


def test_processes_that_start_together_compile_a_kernel_once_and_a_damaged_one_again(project):
    both = [project.start("5, 3", "5.5, 3.0"), project.start("5.5, 3.0", "5, 3")]
    one, other = (each.communicate()[0].split() for each in both)
    assert one[:2] == ["108", "109.0"] and other[:2] == ["109.0", "108"] and int(one[2]) + int(other[2]) == 2
    for file in project.versions.rglob("*.nbc"):  # As after a power cut.
        file.write_bytes(file.read_bytes()[:1000].ljust(file.stat().st_size, b"\0"))
    assert project.run("5, 3", "5.5, 3.0") == "108 109.0 2"


def test_a_file_that_is_updated_while_a_program_runs_leaves_no_old_code_under_its_name(project):
    update = "import figures, pathlib; f = pathlib.Path('figures.py'); f.write_text(f.read_text() + 'OFFSET = 9')\n"
    assert project.run(before=update) == "108 1"
    assert project.run() == "116 1"


def test_there_is_no_cache_if_numba_would_keep_it_elsewhere(project):
    deaf = "from numba.core import caching; caching.UserProvidedCacheLocator.from_function = lambda *_: None\n"
    assert project.run(before=deaf, PYTHONWARNINGS="ignore") == "108 1"
    assert not list(project.folder.rglob("*.nbi"))


def test_the_cache_goes_to_the_first_place_that_can_be_written(tmp_path, monkeypatch):
    scope = {"__name__": "made"}
    exec(compile("def function(): pass", tmp_path / "made.py", "exec"), scope)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    for place in (tmp_path / "chosen", tmp_path / "__pycache__", tmp_path / "home/govnav"):
        assert cache.find_folder(scope["function"]) == place / "kernels/made.function"
        place.rename(place.with_suffix(".gone"))
        place.touch()  # Not even root can make a folder within a file.
    assert cache.find_folder(scope["function"]) is None


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("figures", "2, 1,", "2, 4,"),
        ("figures", "100", "101"),
        ("callee", "sign=1", "sign=2"),
        ("callee", "leaf", "kernel"),
    ],
)
def test_the_fingerprint_covers_imported_numbers_and_arrays_and_a_callees_defaults_and_options(
    name, old, new, monkeypatch
):
    def digest(sources):
        for module, text in sources.items():
            monkeypatch.setitem(sys.modules, module, type(sys)(module))
            exec(text, vars(sys.modules[module]))
        return Fingerprint(sys.modules["caller"].entry).digest

    assert digest(SOURCES) == digest(SOURCES) != digest(SOURCES | {name: SOURCES[name].replace(old, new)})


Span = namedtuple("Span", "low high")
STEP = 1


def test_a_kernel_does_without_a_cache_when_its_fingerprint_cannot_vouch_for_it(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="annotations do not name Span"):
        assert kernel(lambda span: span.high)(Span(1, 2)) == 2

    step = kernel(lambda x: x + STEP)
    assert step(1) == 2
    monkeypatch.setitem(globals(), "STEP", 5)
    with pytest.warns(RuntimeWarning, match="changed while the program ran"):
        assert step(1.0) == 6.0
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_callee_is_compiled_once_whatever_constants_it_is_given(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    double = kernel(lambda x: 2 * x)
    assert kernel(lambda x: double(1) + double(2) + double(x))(3) == 12
    assert len(double.callee.signatures) == 1


FIRST_DRIVE = """
import gc
from dataclasses import replace
from govnav.compiled import Kernel
from govnav_sim.loop import build_stack, simulate
from govnav_sim.options import BoundKind, Options
from govnav_sim.shipped import demo_case

def loaded():
    kernels = [each for each in gc.get_objects() if type(each) is Kernel and each.__module__.startswith("govnav.")]
    return {(each.__name__, signature) for each in kernels for signature in each.signatures}

options = Options(bound=BoundKind.LYAPUNOV, rehearsal_period=None)
stack = build_stack(options)
before = loaded()
simulate(demo_case(options.vehicle), options, stack=stack)
print(len(before) > 0, sorted(name for name, _ in loaded() - before))
"""


def test_no_kernel_of_the_planner_or_the_governor_is_left_to_compile_while_the_car_moves():
    assert subprocess.check_output([sys.executable, "-c", FIRST_DRIVE], text=True).strip() == "True []"

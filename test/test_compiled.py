import shutil
import subprocess
import sys
from pathlib import Path

from govnav import compiled
from govnav.planning.search import hybrid


def test_a_kernels_cache_is_keyed_by_the_files_of_the_kernels_that_it_calls(tmp_path, monkeypatch):
    callers = ("govnav.planning.search.hybrid", "govnav.planning.smoothing")
    before = [compiled._fingerprint(module) for module in callers]
    assert hybrid.search._cache._cache_file._source_stamp == before[0]

    shutil.copytree(Path(compiled.__file__).parent, tmp_path / "govnav", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "govnav/planning/search/heap.py").open("a") as file:
        file.write("\n")
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "govnav/compiled.py"))
    compiled._fingerprint.cache_clear()
    after = [compiled._fingerprint(module) for module in callers]
    compiled._fingerprint.cache_clear()
    assert after[0] != before[0] and after[1] == before[1]


def test_a_cache_from_before_a_type_was_moved_is_compiled_again(tmp_path):
    for home in ("old_home", "new_home"):
        (tmp_path / f"{home}.py").write_text("import collections\nPair = collections.namedtuple('Pair', 'a b')\n")
        imports = f"from govnav.compiled import kernel\nfrom {home} import Pair\n"
        (tmp_path / "adding.py").write_text(f"{imports}@kernel\ndef add(pair):\n    return pair.a + pair.b\n")
        script = "from adding import *; print(add(Pair(1, 2)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True) == "3\n"
        (tmp_path / f"{home}.py").unlink()

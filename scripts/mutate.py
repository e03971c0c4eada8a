"""Weaken the certifier in one place at a time, and list the changes that its tests do not notice.

    make mutations [MODULES="margins zone"]

A mutant halves or drops a term of a sum, halves a product, keeps one argument of `min`, `max` or `abs`, or loosens or
forces a comparison. Indices, and constants that only guard against rounding, are left alone. Nothing is compiled:
each mutant is a forked process that runs those tests of test/certify/terms which call the function, until one fails.
"""

from __future__ import annotations

import ast
import copy
import os
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType, FunctionType

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[1]
SOURCE, TESTS = ROOT / "src/govnav/govnav/certify", ROOT / "test/certify/terms"
ROUNDING = 1e-6
"""The largest constant that only guards against rounding."""
PATIENCE = 10
"""s after which a mutant is taken to hang, which a test would show."""
PASSED, FAILED, RAISED = range(3)
SHAPES = {"range", "enumerate", "np.empty", "np.zeros", "np.full", "np.uint64", "empty_bank"}


def is_sum(node: ast.AST | None) -> bool:
    return isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Add | ast.Sub)


def is_small(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) <= ROUNDING


def is_index(node: ast.AST) -> bool:
    """Return whether a node counts on from a state of the funnel."""
    return isinstance(node, ast.BinOp) and ast.unparse(node.left) == "WHEELS"


def half(node: ast.expr) -> str:
    return f"0.5 * ({ast.unparse(node)})"


def changes(node: ast.AST, parent: ast.AST | None = None) -> Iterator[tuple[ast.expr, str]]:
    """Yield each expression within a node, with each text that weakens it."""
    called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    if called in SHAPES or is_index(node) or (isinstance(parent, ast.Subscript) and node is parent.slice):
        return
    if is_sum(parent) and isinstance(node, ast.expr) and node is not getattr(parent, "target", None):
        if not is_sum(node) and not is_small(node):
            yield from ((node, half(node)), (node, f"0 * ({ast.unparse(node)})"))
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div) and not isinstance(parent, ast.BinOp):
        yield node, half(node)
    if isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Mult | ast.Div):
        yield node.value, half(node.value)
    if isinstance(node, ast.Call) and called in ("min", "max", "abs"):
        guarded = any(is_small(each) and each.value for each in node.args)
        yield from ((node, ast.unparse(each)) for each in node.args if not guarded)
    if isinstance(node, ast.Compare):
        yield from ((node, "True"), (node, "False"))
        for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
            unscaled = any(is_small(each) or ast.unparse(each) == "math.inf" for each in (left, right))
            if isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) and not unscaled:
                lesser = left if isinstance(op, ast.Lt | ast.LtE) else right
                yield lesser, half(lesser)
    for child in ast.iter_child_nodes(node):
        yield from changes(child, node)


def mutated(definition: ast.FunctionDef, old: ast.expr, new: str) -> CodeType:
    """Return a function's code with one expression replaced."""
    twin = copy.deepcopy(definition, {id(old): ast.parse(new, mode="eval").body})
    twin.decorator_list = []
    for node in ast.walk(twin):
        ast.copy_location(node, definition)
    module = compile(ast.Module([twin], []), "<mutant>", "exec")
    return next(each for each in module.co_consts if getattr(each, "co_name", "") == definition.name)


def functions(path: Path) -> Iterator[tuple[FunctionType, ast.FunctionDef]]:
    """Yield the functions and the class methods of a module that the tests have imported."""
    module = sys.modules.get(f"govnav.certify.{path.stem}")
    for node in ast.parse(path.read_text(encoding="utf-8")).body if module else ():
        owner, members = (getattr(module, node.name), node.body) if isinstance(node, ast.ClassDef) else (module, [node])
        for each in members:
            function = getattr(owner, each.name) if isinstance(each, ast.FunctionDef) else None
            if isinstance(function := getattr(function, "__func__", function), FunctionType):
                yield function, each


def outcome(test: pytest.Item) -> int:
    """Run a test, and return `PASSED`, `FAILED` or `RAISED`."""
    for report in runtestprotocol(test, log=False):
        if report.failed:
            return FAILED if "AssertionError" in str(report.longrepr) else RAISED
    return PASSED


class Mutations:
    """A plugin that takes the place of pytest's loop over the tests."""

    def __init__(self, modules: list[str]) -> None:
        self.modules, self.callers = modules, defaultdict(list)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for test in session.items:
            self.trace(test)
        counts: Counter[int] = Counter()
        for path in sorted(SOURCE.glob("*.py")):
            for function, definition in functions(path) if path.stem in (self.modules or [path.stem]) else ():
                callers = sorted(self.callers[function.__code__], key=lambda each: (each[0] != path.stem, each[1]))
                for old, new in (change for line in definition.body for change in changes(line)):
                    result = self.judge(function, mutated(definition, old, new), [each[2] for each in callers])
                    counts[result] += 1
                    if result == PASSED:
                        print(f"{path.name}:{old.lineno}: {ast.unparse(old)}  ->  {new}", flush=True)
        print(f"Of {counts.total()} mutants, {counts[FAILED]} failed a test, {counts[RAISED]} raised an error or hung,")
        print(f"and {counts[PASSED]} survived.")
        return True

    def trace(self, test: pytest.Item) -> None:
        """Run a test unchanged, and note which functions it calls and how long it takes."""
        called: set[CodeType] = set()

        def note(frame: FrameType, *_: object) -> None:
            called.add(frame.f_code)

        began = time.process_time()
        sys.settrace(note)
        result = outcome(test)
        sys.settrace(None)
        if result != PASSED:
            pytest.exit(f"{test.nodeid} fails without a mutation", 1)
        for code in called:
            self.callers[code].append((test.path.stem.removeprefix("test_"), time.process_time() - began, test))

    def judge(self, function: FunctionType, code: CodeType, tests: list[pytest.Item]) -> int:
        """Return the first outcome of these tests that is not `PASSED`, when a function has this code."""
        if child := os.fork():
            status = os.waitpid(child, 0)[1]
            return os.WEXITSTATUS(status) if os.WIFEXITED(status) else RAISED
        signal.alarm(PATIENCE)
        function.__code__, status = code, RAISED
        try:
            status = next(filter(None, map(outcome, tests)), PASSED)
        finally:
            os._exit(status)


if __name__ == "__main__":
    os.environ["NUMBA_DISABLE_JIT"] = "1"
    options = ["-q", "-s", "--tb=no", "--assert=plain", "--no-summary", "-p", "no:faulthandler", "-W", "ignore"]
    sys.exit(pytest.main([str(TESTS), *options], [Mutations(sys.argv[1:])]))

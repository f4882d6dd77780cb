"""A pytest plugin that runs the tests once, then again for each mutant in a forked process.

mutmut's own runner passes over decorated functions, which hold the log's transactions, and picks
tests by function and not by line, which takes many times as long.
"""

import gc
import json
import os
import resource
import shutil
import signal
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

import pytest
from coverage import Coverage, CoverageData
from hypothesis import Phase, settings

from validation.mutation.mutants import Mutant, loaded_functions, mutants_of
from validation.mutation.scopes import SCOPES, Outcome, Scope, read_outcomes

_TESTS_S = 1.5
"""Of CPU, after which a mutant meets no further test. Those left out could only have killed it."""
_HANG_S = 10
"""Of CPU too, so that a busy machine makes no mutant hang."""
_STALL_S = 30
"""A wait may be the machine's fault, so a mutant that only waits has survived."""
_ENDINGS: dict[int, Outcome] = {0: "survived", 1: "killed", -signal.SIGXCPU: "hung"}


@dataclass(frozen=True)
class Test:
    item: pytest.Item
    cpu_s: float


class Trials:
    def __init__(self, scope: Scope, outcomes: Path, scratch: Path) -> None:
        self._files, self._outcomes, self._scratch = scope.files, outcomes, scratch
        self._tests: dict[str, Test] = {}
        self._killers: defaultdict[tuple[Path, str], set[str]] = defaultdict(set)
        self._running = scratch.with_suffix(".running")
        self._is_child = False

    def pytest_sessionstart(self) -> None:
        # One failing example is enough. There is no need to find the smallest.
        phases = (Phase.explicit, Phase.generate)
        settings.register_profile("mutation", settings.default, phases=phases)
        settings.load_profile("mutation")

    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        failed = call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception)
        if failed and self._is_child:
            os._exit(1)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        reach = self._time_unchanged(session.items)
        earlier = read_outcomes(self._outcomes)
        with self._outcomes.open("w", encoding="utf-8", buffering=1) as file:
            for path in self._files:
                by_line = reach.contexts_by_lineno(str(path.absolute()))
                for mutant in mutants_of(path):
                    outcome = earlier.get(mutant.name, "survived")
                    if outcome == "survived":
                        names = {name for line in mutant.lines for name in by_line.get(line, ())}
                        outcome = self._try(mutant, names)
                    print(json.dumps([mutant.name, outcome]), file=file)
        return True

    def _time_unchanged(self, items: Sequence[pytest.Item]) -> CoverageData:
        """Learn which lines each test reaches, and that it passes when forked with no fault."""
        coverage = Coverage(data_file=None, config_file=False, include=list(map(str, self._files)))
        with coverage.collect():
            for item in items:
                coverage.switch_context(item.nodeid)
                self._run(item)
        loaded_functions()
        gc.freeze()  # Or each child's first collection would copy all of our memory.
        for item in items:
            outcome, cpu_s = self._fork([item], None)
            if outcome != "survived":
                pytest.exit(f"{item.nodeid} fails with no fault put in.")
            self._tests[item.nodeid] = Test(item, cpu_s)
        return coverage.get_data()

    def _try(self, mutant: Mutant, reaching: set[str]) -> Outcome:
        """Tests that have killed in this function come first, and then the quickest."""
        killers = self._killers[mutant.path, mutant.function]
        tests = [self._tests[name] for name in reaching if name]
        tests.sort(key=lambda test: (test.item.nodeid not in killers, test.cpu_s))
        starts_s = accumulate((test.cpu_s for test in tests), initial=0.0)
        items = [t.item for t, start_s in zip(tests, starts_s, strict=False) if start_s < _TESTS_S]
        outcome, _ = self._fork(items, mutant)
        if outcome == "killed":
            killers.add(self._running.read_text(encoding="utf-8"))
        return outcome

    def _fork(self, items: Sequence[pytest.Item], mutant: Mutant | None) -> tuple[Outcome, float]:
        for leftover in self._scratch.iterdir():
            shutil.rmtree(leftover, ignore_errors=True)
        if (child := os.fork()) == 0:
            self._run_as_child(items, mutant)
        _, status, usage = os.wait4(child, 0)
        outcome = _ENDINGS.get(os.waitstatus_to_exitcode(status), "survived")
        return outcome, usage.ru_utime + usage.ru_stime

    def _run_as_child(self, items: Sequence[pytest.Item], mutant: Mutant | None) -> NoReturn:
        try:
            self._is_child = True
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (_HANG_S, _HANG_S + 1))
            signal.alarm(_STALL_S)
            if mutant:
                mutant.apply()
            for item in items:
                self._running.write_text(item.nodeid, encoding="utf-8")
                self._run(item)
        finally:
            os._exit(0)

    def _run(self, item: pytest.Item) -> None:
        """With nothing kept from an earlier test, where a fault could hide."""
        for cached in self._caches:
            cached.cache_clear()
        item.ihook.pytest_runtest_protocol(item=item, nextitem=None)

    @cached_property
    def _caches(self) -> list[Any]:
        modules = (import_module(".".join(path.with_suffix("").parts)) for path in self._files)
        return [each for m in modules for each in vars(m).values() if hasattr(each, "cache_clear")]


if __name__ == "__main__":
    scope, outcomes, scratch = SCOPES[sys.argv[1]], *map(Path, sys.argv[2:])
    quick = f"not ({' or '.join(scope.slow.split())})"
    options = ["-q", "-p", "no:cacheprovider", f"--basetemp={scratch}", "-k", quick, scope.tests]
    sys.exit(pytest.main(options, [Trials(scope, outcomes, scratch)]))

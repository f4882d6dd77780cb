"""A pytest plugin that runs the tests once, then again for each mutant in a forked process.

mutmut's own runner passes over decorated functions, which hold the log's transactions, and picks
tests by function and not by line, which takes many times as long.
"""

import gc
import os
import resource
import shutil
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

import pytest
from coverage import Coverage
from hypothesis import Phase, settings

from validation.mutation.mutants import Mutant, loaded_functions, mutants_of
from validation.mutation.scopes import SCOPES, Outcome, Run, read_outcomes, write_outcome

_TESTS_S = 1.5
"""Of CPU, after which a mutant meets no further test. Those left out could only have killed it."""
_HANG_S = 6
"""Of CPU too, so that a busy machine makes no mutant hang."""
_STALL_S = 45
"""A wait may be the machine's fault, so a mutant that only waits has survived."""
_ENDINGS: dict[int, Outcome] = {0: "survived", 1: "killed", -signal.SIGXCPU: "hung"}


class Trials:
    def __init__(self, run: Run) -> None:
        self._run, self._files = run, SCOPES[run.scope].files
        self._running = run.scratch.with_suffix(".running")
        self._items: dict[str, pytest.Item] = {}
        self._cpu_s: dict[str, float] = {}
        self._killers: defaultdict[tuple[Path, str], set[str]] = defaultdict(set)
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
        reaching = self._run_unchanged(session.items)
        if session.testsfailed:
            return True
        session.config.pluginmanager.unregister(name="terminalreporter")
        earlier = read_outcomes(self._run.outcomes)
        mutants = [mutant for path in self._files for mutant in mutants_of(path)]
        loaded_functions()
        gc.freeze()  # Or each child's first collection would copy all of our memory.
        for mutant in mutants:
            outcome = earlier.get(mutant.name, "untried")
            if self._run.takes(mutant.name, outcome):
                tests = {
                    test for line in mutant.lines for test in reaching[mutant.path].get(line, ())
                }
                outcome = self._try(mutant, tests - {""})
            write_outcome(self._run.outcomes, mutant.name, outcome)
        return True

    def _run_unchanged(self, items: Sequence[pytest.Item]) -> dict[Path, dict[int, list[str]]]:
        """Time each test, and return those that reach each line."""
        coverage = Coverage(data_file=None, config_file=False, include=list(map(str, self._files)))
        with coverage.collect():
            for item in items:
                coverage.switch_context(item.nodeid)
                start_s = time.process_time()
                self._run_test(item)
                self._items[item.nodeid] = item
                self._cpu_s[item.nodeid] = time.process_time() - start_s
        data = coverage.get_data()
        return {path: data.contexts_by_lineno(str(path.absolute())) for path in self._files}

    def _try(self, mutant: Mutant, reaching: set[str]) -> Outcome:
        """Tests that have killed in this function come first, and then the quickest."""
        killers = self._killers[mutant.path, mutant.function]
        tests = sorted(reaching, key=lambda test: (test not in killers, self._cpu_s[test]))
        starts_s = accumulate((self._cpu_s[test] for test in tests), initial=0.0)
        in_time = [test for test, at_s in zip(tests, starts_s, strict=False) if at_s < _TESTS_S]
        if (outcome := self._fork(in_time, mutant)) == "survived":
            return outcome
        killer = self._running.read_text(encoding="utf-8")
        is_new = not any(killer in known for known in self._killers.values())
        if is_new and self._fork([killer], None) != "survived":
            raise RuntimeError(f"{killer} fails with no fault put in.")
        killers.add(killer)
        return outcome

    def _fork(self, tests: Sequence[str], mutant: Mutant | None) -> Outcome:
        for leftover in self._run.scratch.iterdir():
            shutil.rmtree(leftover, ignore_errors=True)
        if (child := os.fork()) == 0:
            self._run_as_child(tests, mutant)
        return _ENDINGS.get(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), "survived")

    def _run_as_child(self, tests: Sequence[str], mutant: Mutant | None) -> NoReturn:
        try:
            self._is_child = True
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (_HANG_S, _HANG_S + 1))
            signal.alarm(_STALL_S)
            if mutant:
                mutant.apply()
            for test in tests:
                self._running.write_text(test, encoding="utf-8")
                self._run_test(self._items[test])
        finally:
            os._exit(0)

    def _run_test(self, item: pytest.Item) -> None:
        """With nothing kept from an earlier test, where a fault could hide."""
        for cached in self._caches:
            cached.cache_clear()
        item.ihook.pytest_runtest_protocol(item=item, nextitem=None)

    @cached_property
    def _caches(self) -> list[Any]:
        modules = (import_module(".".join(path.with_suffix("").parts)) for path in self._files)
        return [each for m in modules for each in vars(m).values() if hasattr(each, "cache_clear")]


if __name__ == "__main__":
    run = Run.model_validate_json(sys.argv[1])
    scope = SCOPES[run.scope]
    quick = f"not ({' or '.join(scope.slow.split())})"
    options = ["-qq", "-p", "no:cacheprovider", f"--basetemp={run.scratch}", "-k", quick]
    sys.exit(pytest.main([*options, *scope.tests], [Trials(run)]))

"""`pytest -p traceability.plugin` stamps a run of the whole suite during which no file changed."""

from collections.abc import Generator
from pathlib import Path

import pytest

_NARROWING = ("file_or_dir", "keyword", "markexpr", "deselect", "ignore", "ignore_glob", "lf")
_STOPPING_SHORT = ("maxfail", "stepwise", "collectonly", "setuponly", "setupplan")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, int, int]:
    # Not at the top: a plugin loads before coverage starts, which would miss what these import.
    from traceability.results import REPORT
    from traceability.stamp import COVERAGE, STAMP, now, read_tree, write_stamp

    root = config.rootpath
    if not _is_whole_run(config, root / REPORT) or not (root / ".git").exists():
        return (yield)
    # What is there afterwards must be this run's.
    for path in (STAMP, REPORT, COVERAGE):
        (root / path).unlink(missing_ok=True)
    tree, started = read_tree(root), now()

    status = yield

    if status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and read_tree(root) == tree:
        write_stamp(root, tree, started)
    return status


def _is_whole_run(config: pytest.Config, report: Path) -> bool:
    return (
        not any(config.getoption(name, None) for name in (*_NARROWING, *_STOPPING_SHORT))
        and not hasattr(config, "workerinput")
        and config.invocation_params.dir == config.rootpath
        and Path(config.getoption("xmlpath") or "").resolve() == report.resolve()
    )

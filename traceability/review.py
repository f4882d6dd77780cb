"""A requirement beside the source of its tests, to be read before it is confirmed."""

import inspect
import io
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from device_io.errors import InputError
from traceability.documents import Node
from traceability.links import Link


class _Collector:
    def __init__(self) -> None:
        self.sources: defaultdict[str, dict[str, str]] = defaultdict(dict)

    def pytest_itemcollected(self, item: pytest.Function) -> None:
        place = item.nodeid.partition("[")[0]
        for marker in item.iter_markers("requirement"):
            for uid in marker.args:
                if place not in self.sources[uid]:
                    self.sources[uid][place] = inspect.getsource(item.function)


def collect_sources(root: Path) -> dict[str, dict[str, str]]:
    """By requirement and then by test. pytest finds them, so they are the ones that it runs."""
    collector = _Collector()
    with redirect_stdout(io.StringIO()) as output:
        status = pytest.main(["--collect-only", "-qq", str(root / "tests")], [collector])
    if status != pytest.ExitCode.OK:
        raise InputError("bad_tests", f"The tests cannot be collected:\n{output.getvalue()}")
    return dict(collector.sources)


def side_by_side(requirement: Node, link: Link, sources: dict[str, str]) -> str:
    lines = [
        f"==== {requirement.uid} {requirement.title}",
        requirement.statement,
        f"Serves: {', '.join(link.needs + requirement.parents)}",
        f"Code: {', '.join(link.code)}",
        *(f"Figure: {name}" for name in link.figures),
        "",
        *(f"---- {place}\n{source}" for place, source in sources.items()),
    ]
    return "\n".join(lines if sources else [*lines, "No test names it.\n"])

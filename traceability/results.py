"""Test results, from pytest's JUnit report."""

import xml.etree.ElementTree as ET
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from device_io.errors import InputError

REPORT = Path("build/junit.xml")

Outcome = Literal["failed", "skipped", "passed"]


@dataclass(frozen=True)
class Result:
    """One test function, with all its cases."""

    module: str
    function: str
    cases: Counter[Outcome]
    requirements: tuple[str, ...]

    @property
    def test(self) -> str:
        return f"{self.module}::{self.function}"

    @property
    def outcome(self) -> Outcome:
        """That of its worst case."""
        if self.cases["failed"]:
            return "failed"
        return "skipped" if self.cases["skipped"] else "passed"


def read_results(report: Path) -> list[Result]:
    try:
        tree = ET.parse(report)  # noqa: S314 - pytest wrote it
    except (OSError, ET.ParseError) as error:
        raise InputError(
            "no_results", f"Cannot read {report} ({error}). Run `make test`."
        ) from error

    cases: defaultdict[tuple[str, str], Counter[Outcome]] = defaultdict(Counter)
    links: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for case in tree.iter("testcase"):
        test = case.attrib["classname"], case.attrib["name"].partition("[")[0]
        cases[test][_outcome(case)] += 1
        named = case.iterfind(".//property[@name='requirement']")
        links[test].update(link.attrib["value"] for link in named)
    return [Result(*test, cases[test], tuple(sorted(links[test]))) for test in sorted(cases)]


def _outcome(case: ET.Element) -> Outcome:
    tags = {child.tag for child in case}
    if tags & {"failure", "error"}:
        return "failed"
    return "skipped" if "skipped" in tags else "passed"

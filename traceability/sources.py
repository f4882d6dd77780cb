"""The gate's two inputs: StrictDoc's JSON export and pytest's JUnit report."""

import json
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Outcome = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class Node:
    uid: str
    kind: str
    """HAZARD, CONTROL or REQUIREMENT."""
    title: str
    parents: tuple[str, ...]


@dataclass(frozen=True)
class Result:
    test: str
    outcome: Outcome
    requirements: tuple[str, ...]


def read_nodes(export: Path) -> list[Node]:
    documents = json.loads(export.read_bytes())["DOCUMENTS"]
    return [node for document in documents for node in _nodes_under(document)]


def read_results(report: Path) -> list[Result]:
    cases = ET.parse(report).iter("testcase")  # noqa: S314 - pytest has just written it
    return [
        Result(
            test=f"{case.get('classname')}::{case.get('name')}",
            outcome=_outcome(case),
            requirements=tuple(
                link.attrib["value"] for link in case.iterfind(".//property[@name='requirement']")
            ),
        )
        for case in cases
    ]


def _nodes_under(parent: dict[str, Any]) -> Iterator[Node]:
    for node in parent.get("NODES", ()):
        if "UID" in node:
            parents = tuple(relation["VALUE"] for relation in node.get("RELATIONS", ()))
            yield Node(node["UID"], node["_NODE_TYPE"], node["TITLE"], parents)
        yield from _nodes_under(node)


def _outcome(case: ET.Element) -> Outcome:
    tags = {child.tag for child in case}
    if tags & {"failure", "error"}:
        return "failed"
    return "skipped" if "skipped" in tags else "passed"

"""The rules. StrictDoc itself exits 0 with an untested requirement or a failed test."""

from collections.abc import Iterator

from traceability.confirmations import CONFIRMED
from traceability.documents import Kind
from traceability.links import LINKS, files_named
from traceability.matrix import Matrix

_PARENT_KIND: dict[Kind, Kind] = {"REQUIREMENT": "CONTROL", "CONTROL": "HAZARD"}
_UNCONFIRMED = {
    "unconfirmed": "has never been confirmed against its tests",
    "changed": "has changed since its tests were confirmed against it",
}


def find_gaps(matrix: Matrix) -> list[str]:
    rules = (_links_to_nothing, _unlinked, _unproven, _unconfirmed, _unmet)
    return [gap for rule in rules for gap in rule(matrix)]


def _links_to_nothing(matrix: Matrix) -> Iterator[str]:
    links = [(n.uid, uid, _PARENT_KIND[n.kind]) for n in matrix.nodes for uid in n.parents]
    links += [(r.test, uid, "REQUIREMENT") for r in matrix.results for uid in r.requirements]
    links += [(uid, need, "NEED") for uid, link in matrix.links.items() for need in link.needs]
    links += [(LINKS.name, uid, "REQUIREMENT") for uid in matrix.links]
    links += [(CONFIRMED.name, uid, "REQUIREMENT") for uid in matrix.confirmed]
    for source, uid, kind in links:
        if uid not in matrix.by_uid or matrix.by_uid[uid].kind != kind:
            yield f"{source} links to {uid}, which is not a {kind.lower()}"
    for uid, link in matrix.links.items():
        for pattern in link.code:
            if not files_named(matrix.root, pattern):
                yield f"{uid} links to {pattern}, which is not a file"


def _unlinked(matrix: Matrix) -> Iterator[str]:
    for node in matrix.of_kind("REQUIREMENT"):
        if not matrix.link(node).needs:
            yield f"{node.uid} has no need in {LINKS.name}"
        if not matrix.link(node).code:
            yield f"{node.uid} has no code in {LINKS.name}"
    for node in matrix.of_kind("CONTROL"):
        if not node.parents:
            yield f"{node.uid} has no hazard"


def _unproven(matrix: Matrix) -> Iterator[str]:
    requirements = matrix.of_kind("REQUIREMENT")
    if not requirements:
        yield "there are no requirements"
    for node in requirements:
        if not matrix.tests(node):
            yield f"{node.uid} has no test"
        for result in matrix.tests(node):
            if result.outcome != "passed":
                past = "was skipped" if result.outcome == "skipped" else "failed"
                yield f"{node.uid} rests on {result.test}, which {past}"
    # A module that cannot be collected names no requirement, and hides all its tests.
    for result in matrix.results:
        if result.outcome != "passed" and not result.requirements:
            yield f"{result.test} did not pass"


def _unconfirmed(matrix: Matrix) -> Iterator[str]:
    for node in matrix.of_kind("REQUIREMENT"):
        if fault := matrix.confirmation(node):
            yield f"{node.uid} {_UNCONFIRMED[fault]}"


def _unmet(matrix: Matrix) -> Iterator[str]:
    for node in (*matrix.of_kind("NEED"), *matrix.of_kind("CONTROL")):
        if not matrix.children(node):
            yield f"{node.uid} has no requirement"
    for node in matrix.of_kind("HAZARD"):
        if "verified" not in map(matrix.status, matrix.children(node)):
            yield f"{node.uid} has no verified control"

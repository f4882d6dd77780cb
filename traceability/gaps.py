"""The rules. StrictDoc itself exits 0 with an untested requirement or a failed test."""

from collections.abc import Iterator, Sequence

from traceability.sources import Node, Result

_PARENT_KIND = {"REQUIREMENT": "CONTROL", "CONTROL": "HAZARD"}


def find_gaps(nodes: Sequence[Node], results: Sequence[Result]) -> list[str]:
    return [*_links_to_nothing(nodes, results), *_unproven(nodes, results), *_unmet(nodes)]


def _links_to_nothing(nodes: Sequence[Node], results: Sequence[Result]) -> Iterator[str]:
    kinds = {node.uid: node.kind for node in nodes}
    links = [(n.uid, uid, _PARENT_KIND[n.kind]) for n in nodes for uid in n.parents]
    links += [(r.test, uid, "REQUIREMENT") for r in results for uid in r.requirements]
    for source, uid, kind in links:
        if kinds.get(uid) != kind:
            yield f"{source} links to {uid}, which is not a {kind.lower()}"


def _unproven(nodes: Sequence[Node], results: Sequence[Result]) -> Iterator[str]:
    requirements = [node.uid for node in nodes if node.kind == "REQUIREMENT"]
    if not requirements:
        yield "there are no requirements"
    for uid in requirements:
        linked = [result for result in results if uid in result.requirements]
        if not linked:
            yield f"{uid} has no test"
        for result in linked:
            if result.outcome != "passed":
                yield f"{uid} rests on {result.test}, which {_past(result)}"


def _unmet(nodes: Sequence[Node]) -> Iterator[str]:
    parents = {uid for node in nodes for uid in node.parents}
    for child_kind, kind in _PARENT_KIND.items():
        for node in nodes:
            if node.kind == kind and node.uid not in parents:
                yield f"{node.uid} has no {child_kind.lower()}"


def _past(result: Result) -> str:
    return "was skipped" if result.outcome == "skipped" else result.outcome

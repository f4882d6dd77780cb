"""The matrix, as Markdown: hazard to control to requirement to test to result."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from traceability.sources import Node, Result


def matrix(nodes: Sequence[Node], results: Sequence[Result]) -> str:
    lines = ["# Traceability matrix", "", *_risks(nodes), "", *_requirements(nodes, results), ""]
    return "\n".join(lines)


def _risks(nodes: Sequence[Node]) -> Iterator[str]:
    def children(parent: Node) -> list[Node]:
        return [node for node in nodes if parent.uid in node.parents]

    yield from _heading("Hazard", "Control", "Requirements")
    for hazard in (node for node in nodes if node.kind == "HAZARD"):
        for control in children(hazard):
            uids = ", ".join(requirement.uid for requirement in children(control))
            yield _row(f"{hazard.uid} {hazard.title}", f"{control.uid} {control.title}", uids)


def _requirements(nodes: Sequence[Node], results: Sequence[Result]) -> Iterator[str]:
    yield from _heading("Requirement", "Controls", "Test", "Result")
    for node in (node for node in nodes if node.kind == "REQUIREMENT"):
        outcomes: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for result in results:
            if node.uid in result.requirements:
                outcomes[result.test.partition("[")[0]][result.outcome] += 1
        for test, counts in (outcomes or {"none": Counter()}).items():
            summary = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
            yield _row(f"{node.uid} {node.title}", ", ".join(node.parents), f"`{test}`", summary)


def _heading(*names: str) -> tuple[str, str]:
    return _row(*names), _row(*["---"] * len(names))


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

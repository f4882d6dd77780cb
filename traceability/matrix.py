"""Everything that is traced, joined so that it can be followed in either direction.

need -> requirement -> code, and test -> result
hazard -> control -> requirement
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from traceability.confirmations import digest, read_confirmations
from traceability.documents import Kind, Node, read_documents
from traceability.links import Link, files_named, read_links
from traceability.results import REPORT, Result, read_results

Status = Literal["verified", "untested", "failed", "skipped", "unconfirmed", "changed", "open"]


@dataclass(frozen=True)
class Matrix:
    root: Path
    nodes: Sequence[Node]
    results: Sequence[Result]
    links: Mapping[str, Link]
    confirmed: Mapping[str, str]

    @classmethod
    def read(cls, root: Path) -> Self:
        results = read_results(root / REPORT)
        return cls(root, read_documents(root), results, read_links(root), read_confirmations(root))

    @cached_property
    def by_uid(self) -> dict[str, Node]:
        return {node.uid: node for node in self.nodes}

    def of_kind(self, kind: Kind) -> list[Node]:
        return [node for node in self.nodes if node.kind == kind]

    def link(self, node: Node) -> Link:
        return self.links.get(node.uid, Link())

    def parents(self, node: Node, kind: Kind) -> list[Node]:
        above = (self.by_uid.get(uid) for uid in self._above[node.uid])
        return [parent for parent in above if parent and parent.kind == kind]

    def children(self, parent: Node) -> list[Node]:
        kind = "CONTROL" if parent.kind == "HAZARD" else "REQUIREMENT"
        return [n for n in self.nodes if n.kind == kind and parent.uid in self._above[n.uid]]

    def code(self, requirement: Node) -> list[str]:
        patterns = self.link(requirement).code
        return [file for pattern in patterns for file in files_named(self.root, pattern)]

    def tests(self, requirement: Node) -> list[Result]:
        return [result for result in self.results if requirement.uid in result.requirements]

    def status(self, node: Node) -> Status:
        """Whatever is not a requirement is verified when all that lies below it is."""
        if node.kind != "REQUIREMENT":
            below = {self.status(child) for child in self.children(node)}
            return "verified" if below == {"verified"} else "open"
        outcomes = {result.outcome for result in self.tests(node)}
        if not outcomes:
            return "untested"
        if outcomes != {"passed"}:
            return "failed" if "failed" in outcomes else "skipped"
        return self.confirmation(node) or "verified"

    def confirmation(self, requirement: Node) -> Literal["unconfirmed", "changed"] | None:
        """What is wrong with it, if anything."""
        if requirement.uid not in self.confirmed:
            return "unconfirmed"
        return None if self.confirmed[requirement.uid] == digest(requirement) else "changed"

    @cached_property
    def _above(self) -> dict[str, tuple[str, ...]]:
        return {node.uid: node.parents + self.link(node).needs for node in self.nodes}

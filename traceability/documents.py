"""The needs, hazards, controls and requirements, as StrictDoc reads them from `*.sdoc`."""

import json
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from device_io.errors import InputError

STRICTDOC = Path(__file__).parents[1] / ".venv-strictdoc/bin/strictdoc"

Kind = Literal["NEED", "HAZARD", "CONTROL", "REQUIREMENT"]


@dataclass(frozen=True)
class Node:
    uid: str
    kind: Kind
    title: str
    statement: str
    parents: tuple[str, ...] = ()
    document: str = ""
    fields: Mapping[str, str] = field(default_factory=dict)
    """Whatever else the grammar gives this kind, such as a hazard's `HARM`."""

    def listed(self, name: str) -> list[str]:
        """The items of a field, which semicolons separate."""
        return [item.strip() for item in self.fields.get(name, "").split(";") if item.strip()]


def read_documents(root: Path) -> list[Node]:
    """Export afresh each time, so that no rule is ever held against yesterday's text."""
    if not STRICTDOC.is_file():
        raise InputError("no_strictdoc", "StrictDoc is not installed. Run `make trace` once.")
    with tempfile.TemporaryDirectory() as scratch:
        options = ["--formats", "json", "--no-parallelization", "--output-dir", scratch]
        export = subprocess.run(  # noqa: S603 - our own pinned tool
            [STRICTDOC, "export", root.resolve() / "traceability", *options],
            cwd=scratch,
            capture_output=True,
            text=True,
            check=False,
        )
        if export.returncode:
            _, found, cause = export.stdout.partition("error: ")
            raise InputError(
                "bad_document", f"StrictDoc refuses a document: {cause if found else export.stderr}"
            )
        documents = json.loads(Path(scratch, "json/index.json").read_bytes())["DOCUMENTS"]
    return [node for document in documents for node in _nodes_under(document, document["TITLE"])]


def _nodes_under(parent: dict[str, Any], document: str) -> Iterator[Node]:
    for node in parent.get("NODES", ()):
        if "UID" in node:
            texts = {
                name: " ".join(text.split())
                for name, text in node.items()
                if isinstance(text, str) and not name.startswith("_")
            }
            yield Node(
                uid=texts.pop("UID"),
                kind=node["_NODE_TYPE"],
                title=texts.pop("TITLE"),
                statement=texts.pop("STATEMENT"),
                parents=tuple(relation["VALUE"] for relation in node.get("RELATIONS", ())),
                document=document,
                fields=texts,
            )
        yield from _nodes_under(node, document)

"""Figures that stand once: as data in `results/`, and between two marks in a page of the manual."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from device_io.frozen import Frozen
from qgate.catalog.policy_files import built_in
from qgate.gate.model import Model
from validation.code_digest import GATE, code_digests
from validation.figures import Figure, Section

RESULTS, DOCS = Path(__file__).parent / "results", Path(__file__).parents[1] / "docs"
_BETWEEN_MARKS = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)


class Results(Frozen):
    model: str
    manifest_sha256: str
    policies: list[dict[str, object]]
    """The built-in ones, as they then stood."""
    code: dict[str, str]
    """The digest of each folder of code that decides these figures."""
    conditions: str
    """What it was measured on: the split, or the machine."""
    sections: list[Section]

    @classmethod
    def of(
        cls,
        model: Model,
        conditions: str,
        sections: Iterable[Section],
        code: Iterable[str] = (GATE,),
    ) -> Self:
        return cls(
            model=f"{model.manifest.name} {model.manifest.version}",
            manifest_sha256=model.manifest_sha256,
            policies=[
                policy.model_dump() for name, policy in built_in().items() if "@" not in name
            ],
            code=code_digests(*code),
            conditions=conditions,
            sections=list(sections),
        )

    def as_markdown(self) -> str:
        digest = self.manifest_sha256[:16]
        heading = f"Measured on {self.conditions}, with {self.model} (manifest `{digest}`).\n"
        return heading + "".join(map(table, self.sections))

    def publish(self, name: str, page: str) -> None:
        (RESULTS / f"{name}.json").write_bytes(self.model_dump_json(indent=1).encode() + b"\n")
        write_between_marks(DOCS / page, self.as_markdown())


def write_between_marks(page: Path, figures: str) -> None:
    text = page.read_text(encoding="utf-8")
    page.write_bytes(_BETWEEN_MARKS.sub(lambda _: figures, text).encode())


def table(section: Section) -> str:
    """Without the columns that no figure fills."""
    heads = ("Measure", "Result", "95% interval", "Basis", "Target")
    rows = [(f.label, f.reading, f.span, f.basis, _target(f)) for f in section.figures]
    columns = [
        (head, "---", *cells) for head, *cells in zip(heads, *rows, strict=True) if any(cells)
    ]
    lines = (f"| {' | '.join(cells)} |\n" for cells in zip(*columns, strict=True))
    return f"\n### {section.title}\n\n{section.method}\n\n{''.join(lines)}"


def _target(figure: Figure) -> str:
    return f"{figure.target}: {'met' if figure.met else '**missed**'}" if figure.target else ""

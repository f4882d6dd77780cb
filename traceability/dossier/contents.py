"""All that the dossier says, gathered and checked before a page of it is written."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Self

from qgate.catalog.model_files import load_model, model_folder
from qgate.gate.model import Model
from traceability.documents import Node
from traceability.dossier.coverage import read_coverage
from traceability.dossier.locks import read_project
from traceability.dossier.measurements import Measurement, read_measurements
from traceability.dossier.prose import Prose, read_prose
from traceability.dossier.soup import Soup
from traceability.gaps import find_gaps
from traceability.matrix import Matrix
from traceability.stamp import COVERAGE, Stamp, now, read_stamp
from validation.figures import Figure, Section

MODEL = f"models/released/{model_folder().name}"
CARD = f"{MODEL}/MODEL_CARD.md"
_OWN = "traceability/dossier/prose"
PROSE = {
    "use": [f"{_OWN}/use.md"],
    "architecture": ["docs/architecture.md"],
    "risks": [f"{_OWN}/risks.md"],
    "threats": [f"{_OWN}/threats.md", "SECURITY.md"],
    "soup": [f"{_OWN}/soup.md"],
    "model-card": [CARD],
    "anomalies": [f"{_OWN}/anomalies.md"],
    "duties": [f"{_OWN}/duties.md"],
    "release": [f"{_OWN}/release.md", "models/README.md"],
}
"""The Markdown on each page."""
_PAGE_OF = {"NEED": "needs", "REQUIREMENT": "requirements", "HAZARD": "risks", "CONTROL": "risks"}


@dataclass(frozen=True)
class Dossier:
    root: Path
    version: str
    made: datetime
    run: Stamp
    model: Model
    measurements: Mapping[str, Measurement]
    coverage: Mapping[str, Counter[str]] | None
    matrix: Matrix
    soup: Soup

    @classmethod
    def gather(cls, root: Path) -> Self:
        """Refuses test results of other files, and figures of another model or policy."""
        model = load_model(root / MODEL)
        measurements = read_measurements(root, model, root / CARD)
        run = read_stamp(root)
        return cls(
            root=root,
            version=read_project(root)["version"],
            made=now(),
            run=run,
            model=model,
            measurements=measurements,
            coverage=read_coverage(root / COVERAGE) if COVERAGE.as_posix() in run.outputs else None,
            matrix=Matrix.read(root),
            soup=Soup.read(root),
        )

    @cached_property
    def addresses(self) -> dict[str, str]:
        """Where each UID, and each Markdown file, is shown."""
        nodes = {n.uid: f"{_PAGE_OF[n.kind]}.html#{n.uid}" for n in self.matrix.nodes}
        return nodes | {file: f"{page}.html" for page, files in PROSE.items() for file in files}

    @cached_property
    def prose(self) -> dict[str, Prose]:
        sources = (source for sources in PROSE.values() for source in sources)
        return {source: read_prose(self.root, source, self.addresses) for source in sources}

    @cached_property
    def findings(self) -> list[str]:
        """What makes this dossier a draft."""
        changed = [] if self.run.tree.clean else ["the files differ from those of the commit"]
        return [*changed, *self.soup.faults(), *self._dead_references(), *find_gaps(self.matrix)]

    def target_count(self) -> int:
        return sum(len(measurement.targets()) for measurement in self.measurements.values())

    def missed_targets(self) -> list[tuple[str, Section, Figure]]:
        return [
            (name, section, figure)
            for name, measurement in self.measurements.items()
            for section, figure in measurement.targets()
            if not figure.met
        ]

    def measured_for(self, hazard: Node) -> dict[str, list[Figure]]:
        """The figures of each study that a hazard names in `MEASURED_IN`."""
        sections = [s for measurement in self.measurements.values() for s in measurement.sections]
        titles = filter(None, hazard.fields.get("MEASURED_IN", "").split("; "))
        return {t: [f for s in sections if s.title == t for f in s.figures] for t in titles}

    def _dead_references(self) -> Iterator[str]:
        for source, prose in self.prose.items():
            for uid in prose.unknown_uids:
                yield f"{source} names {uid}, which does not exist"
        for hazard in self.matrix.of_kind("HAZARD"):
            if not {"SEVERITY", "RESIDUAL"} <= hazard.fields.keys():
                yield f"{hazard.uid} lacks its severity or its residual risk"
            for title, figures in self.measured_for(hazard).items():
                if not figures:
                    yield f"{hazard.uid} is measured in {title!r}, and no study has that title"

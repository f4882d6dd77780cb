"""Measured figures. Those of another model or policy are refused, never shown."""

from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel, ValidationError

from device_io.errors import InputError
from qgate.catalog.policy_files import load_policy
from qgate.gate.model import Model
from validation.figures import Figure, Section

RESULTS = Path("validation/results")
VALIDATION_REPORT, MUTATION = "report.json", "mutation.json"


class Measurement(BaseModel):
    """What the files in `validation/results` have in common."""

    sections: list[Section]
    manifest_sha256: str | None = None
    policy: dict[str, object] | None = None
    policies: list[dict[str, object]] = []
    split: str | None = None
    conditions: str | None = None
    commit: str | None = None

    @property
    def basis(self) -> str:
        return self.conditions or (f"the {self.split} split" if self.split else "")

    def targets(self) -> list[tuple[Section, Figure]]:
        return [(s, figure) for s in self.sections for figure in s.figures if figure.target]


def read_measurements(root: Path, model: Model, card: Path) -> dict[str, Measurement]:
    """By file name, the validation report first. Mutation figures are of code, not of a model."""
    measurements, faults = {}, []
    for path in sorted((root / RESULTS).glob("*"), key=lambda p: (p.name != VALIDATION_REPORT, p)):
        found: list[str]
        if path.suffix == ".html" and path.with_suffix(".json").exists():
            found = [*_page_faults(path, model)]
        else:
            try:
                measurements[path.name] = each = Measurement.model_validate_json(path.read_bytes())
                found = [] if path.name == MUTATION else [*_faults(each, model)]
            except (OSError, ValidationError):
                found = ["is not a file of figures, so nothing ties it to a model"]
        faults += [f"{RESULTS / path.name} {fault}" for fault in found]
    faults += [f"{card.relative_to(root)} {fault}" for fault in _page_faults(card, model)]
    if not (root / RESULTS / VALIDATION_REPORT).exists():
        faults.append(f"{RESULTS / VALIDATION_REPORT} is missing")
    if faults:
        lines = "".join(f"  {fault}\n" for fault in faults)
        raise InputError(
            "foreign_figures",
            f"The dossier takes only figures of today's model and policies.\n{lines}"
            "Measure again, as models/README.md says under Releasing.",
        )
    return measurements


def _faults(measurement: Measurement, model: Model) -> Iterator[str]:
    # The manifest holds the network's digest and the thresholds that were tuned with it.
    if not measurement.manifest_sha256:
        yield "names no model"
    elif measurement.manifest_sha256 != model.manifest_sha256:
        yield (
            f"is of the model {measurement.manifest_sha256[:16]}, "
            f"and the released one is {model.manifest_sha256[:16]}"
        )
    policies = [*filter(None, [measurement.policy]), *measurement.policies]
    if not policies:
        yield "names no policy"
    for rules in policies:
        if rules != _rules_today(str(rules.get("name"))):
            yield f"is of a policy {rules.get('name')!r} whose rules are not today's"


def _rules_today(name: str) -> dict[str, object] | None:
    try:
        return load_policy(name).model_dump(mode="json")
    except InputError:
        return None


def _page_faults(page: Path, model: Model) -> Iterator[str]:
    if model.manifest_sha256 not in page.read_text(encoding="utf-8"):
        yield f"does not carry the released model's digest, {model.manifest_sha256[:16]}"

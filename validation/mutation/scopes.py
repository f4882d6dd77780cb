"""What is mutated, which tests judge it, and what became of each mutant."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Outcome = Literal["killed", "hung", "survived"]


@dataclass(frozen=True)
class Scope:
    title: str
    files: list[Path]
    tests: str
    slow: str
    """Words in the names of the tests that are left out: long sweeps, and other processes."""


_GATE = ("decision", "survey", "readings", "validity", "windows", "snr", "psd", "quantile")
SCOPES = {
    "gate": Scope(
        "The gate's decision and SNR",
        [Path(f"qgate/gate/{name}.py") for name in _GATE],
        tests="tests/gate",
        slow="test_properties test_impostors test_hsmm test_guidance ten_minutes 128_sensors "
        "heavy_library every_kind_of_heart hardly_matters",
    ),
    "evidence": Scope(
        "The evidence package",
        sorted(Path("qgate/evidence").glob("**/[!_]*.py")),
        tests="tests/evidence",
        slow="test_durability test_oracles a_changed_byte no_byte_of processes_and_threads "
        "goes_away no_numeric_library under_load",
    ),
}


def read_outcomes(path: Path) -> dict[str, Outcome]:
    """By the mutant's name."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return dict(map(json.loads, lines))

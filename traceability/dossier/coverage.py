"""Coverage by package, from coverage.py's JSON report."""

import json
from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath

_COUNTS = ("covered_lines", "num_statements", "covered_branches", "num_branches")


def read_coverage(report: Path) -> dict[str, Counter[str]]:
    """Counts for each package, two levels deep, and then for all of them."""
    packages: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, file in json.loads(report.read_bytes())["files"].items():
        package = "/".join(PurePosixPath(name).parent.parts[:2])
        packages[package].update({count: file["summary"].get(count, 0) for count in _COUNTS})
    return dict(sorted(packages.items())) | {"All": sum(packages.values(), Counter())}

"""Write the traceability matrix, and fail if there is a gap in it."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from traceability.gaps import find_gaps
from traceability.matrix import matrix
from traceability.sources import read_nodes, read_results


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m traceability", description=__doc__)
    parser.add_argument("export", type=Path, help="StrictDoc's JSON export")
    parser.add_argument("report", type=Path, help="pytest's JUnit report")
    parser.add_argument("matrix", type=Path, help="where to write the matrix")
    paths = parser.parse_args(arguments)
    try:
        nodes, results = read_nodes(paths.export), read_results(paths.report)
    except FileNotFoundError as error:
        parser.error(f"there is no {error.filename}; run `make test trace`")

    paths.matrix.write_text(matrix(nodes, results), encoding="utf-8")
    gaps = find_gaps(nodes, results)
    for gap in gaps:
        print(gap)
    print(f"{len(nodes)} items, {len(results)} tests, {len(gaps)} gaps. Matrix: {paths.matrix}")
    return 1 if gaps else 0


if __name__ == "__main__":
    sys.exit(main())

"""A worker's entry point: confine the process, and only then load the gate and take jobs."""

import sys
from pathlib import Path

from qgate.service.sandbox.confine import confine


def main() -> None:
    scratch = Path.cwd()
    missing = confine(scratch, memory_bytes=int(sys.argv[1]))

    from qgate.service.sandbox.worker import serve

    serve(scratch, missing)


if __name__ == "__main__":
    main()

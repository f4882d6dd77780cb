"""The memory that running processes hold, as Linux reports it."""

import re
from pathlib import Path


def children(pid: int) -> list[int]:
    threads = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for thread in threads for child in thread.read_text().split()]


def resident_mb(pid: int) -> float:
    found = re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0


def with_descendants_mb(pid: int) -> float:
    """Pages that the processes share are counted for each."""
    return resident_mb(pid) + sum(map(with_descendants_mb, children(pid)))

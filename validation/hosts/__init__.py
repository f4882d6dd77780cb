"""Trials of qgate on throwaway hosts: under systemd, through power cuts, and on ARM."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build/hosts"


def run(*command: str | Path, cwd: Path | None = None) -> str:
    """Run a program and return its output. If it fails, exit with what it said."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} ended with code {done.returncode}:\n{done.stderr}")
    return done.stdout


def require_python_of_debian() -> None:
    if sys.version_info[:2] != (3, 11):
        sys.exit("Run this with Python 3.11: the guest is Debian 12, and uses this one's packages.")

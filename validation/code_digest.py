"""Digests of the code that a figure was measured on, which a release's figures must match."""

import ast
import hashlib
from pathlib import Path

from validation.core import ROOT, Core, python_files

DECIDING_CORE = "the core that decides"


def code_digests(*parts: str, root: Path = ROOT) -> dict[str, str]:
    """The SHA-256 of each part's Python code. A part is `DECIDING_CORE`, or a folder's path.

    Docstrings, whole-line comments and blank lines are left out, since measuring again is slow
    and they change no result.
    """
    return {part: _digest(root, part) for part in parts}


def _digest(root: Path, part: str) -> str:
    digest = hashlib.sha256()
    for name in python_files(root, *(Core.read(root).decides if part == DECIDING_CORE else [part])):
        lines = _code_lines((root / name).read_text(encoding="utf-8"))
        digest.update("\n".join([name.removeprefix(f"{part}/"), *lines, "\0"]).encode())
    return digest.hexdigest()


def _code_lines(source: str) -> list[str]:
    """Lines, rather than the syntax tree, whose form differs between versions of Python."""
    docstrings = {
        number
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        for number in range(node.lineno, (node.end_lineno or node.lineno) + 1)
    }
    return [
        line
        for number, line in enumerate(source.split("\n"), start=1)
        if number not in docstrings and line.strip() and not line.lstrip().startswith("#")
    ]

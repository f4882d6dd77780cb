"""A digest of the code that a figure was measured on, so that a stale figure can be noticed."""

import ast
import hashlib
from pathlib import Path

GATE, ANALYSIS = "qgate/gate", "qgate/analysis"
_ROOT = Path(__file__).parents[1]


def code_digests(*folders: str, root: Path = _ROOT) -> dict[str, str]:
    """The SHA-256 of each folder's Python code, by the folder's path in the repository.

    Docstrings, whole-line comments and blank lines are left out, since measuring again is slow
    and they change no result.
    """
    return {folder: _digest(root / folder) for folder in folders}


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
        lines = _code_lines((folder / name).read_text(encoding="utf-8"))
        digest.update("\n".join([name, *lines, "\0"]).encode())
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

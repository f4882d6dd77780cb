"""The import contract that keeps the core whole. `lint-imports` runs it."""

import sys
import tomllib
from pathlib import Path

import grimp
from importlinter import Contract, ContractCheck, output

from validation.core import Core

_PART_OF = {"pydantic_core": "pydantic"}
_PUBLIC_NAMES = "qgate"
"""This module imports each public name on first use, and nothing before."""


def imports_from_outside(root: Path) -> list[str]:
    """Each import that `core.toml` does not allow, and each exception there that is unused."""
    core = Core.read(root)
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    names = (name.removesuffix(".py").removesuffix("/__init__") for name in core.files(root))
    modules = {name.replace("/", ".") for name in names}
    allowed = {*modules, *project["dependency-groups"]["library"], *sys.stdlib_module_names}
    graph = grimp.build_graph(
        "qgate",
        "device_io",
        include_external_packages=True,
        exclude_type_checking_imports=True,
        cache_dir=None,
    )
    found = {
        f"{module} -> {imported}"
        for module in modules - {_PUBLIC_NAMES}
        # To import a module is to run its package's `__init__` too.
        for imported in (*graph.find_modules_directly_imported_by(module), _package(module))
        if _PART_OF.get(imported, imported) not in allowed
    }
    unused = (f"{each} is listed, and never happens" for each in set(core.on_request) - found)
    return sorted([*found.difference(core.on_request), *unused])


def _package(module: str) -> str:
    return module.rpartition(".")[0] or module


class CoreContract(Contract):
    def check(self, *_: object, **__: object) -> ContractCheck:
        outside = imports_from_outside(Path.cwd())
        return ContractCheck(kept=not outside, metadata={"outside": outside})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["outside"]:
            output.print_error(line, bold=False)
        output.print_error("Do without each import, or add its module to core.toml.")

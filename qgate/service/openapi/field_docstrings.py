"""The docstrings under models' fields, which describe them in the OpenAPI document.

Pydantic's `use_attribute_docstrings` does the same as each class is made, which slows every start
of the library and of a worker by about a tenth. This reads them only when the document is wanted.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def models_by_name() -> dict[str, type[BaseModel]]:
    """Every model of ours that has been imported. No two of our classes share a name."""
    return {model.__name__: model for model in _descendants(BaseModel) if _is_ours(model)}


def field_docstrings(model: type) -> dict[str, str]:
    """By field name, with those that the model inherits."""
    return {
        field: text
        for base in filter(_is_ours, reversed(model.__mro__))
        for field, text in _in_module(base.__module__).get(base.__name__, {}).items()
    }


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(("qgate.", "device_io."))


def _descendants(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for child in model.__subclasses__():
        yield child
        yield from _descendants(child)


@cache
def _in_module(name: str) -> dict[str, dict[str, str]]:
    try:
        module = ast.parse(inspect.getsource(sys.modules[name]))
    except OSError:  # Installed as bytecode alone. The document is still right, though barer.
        return {}
    classes = (node for node in module.body if isinstance(node, ast.ClassDef))
    return {each.name: dict(_in_class(each)) for each in classes}


def _in_class(definition: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                yield field, inspect.cleandoc(text)

"""The faults to try. They are made by mutmut's operators, and by one more that drops a step."""

import gc
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import libcst as cst
from libcst import matchers as m
from libcst.metadata import CodeRange, MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

_CHANGES_OF_CASE = {"string.lower", "string.upper"}
"""SQL and the names of encodings ignore case, and any other string is garbled anyway."""
_STEP = m.Expr(m.Call()) | m.Raise()
_ERROR = m.Call(m.Name(m.MatchRegex(r"\w*Error")))
_NOT_RUN = m.Annotation() | m.Decorator()


@dataclass(frozen=True)
class Mutant:
    name: str
    """Says what was changed, and stays the same when other code moves."""
    path: Path
    function: str
    lines: range
    """Of the statement that holds the change."""
    _definition: cst.FunctionDef
    _before: cst.CSTNode
    _after: cst.CSTNode

    def apply(self) -> None:
        """Change the function in this process, under whatever decorators it has."""
        target = loaded_functions()[str(self.path.absolute()), self.function]
        changed = self._definition.deep_replace(self._before, self._after)
        # Inside a class, so that a method can still call `super()`.
        body = cst.IndentedBlock([changed.with_changes(decorators=())])
        made: dict[str, Any] = {}
        exec(_code(cst.ClassDef(cst.Name("Holder"), body)), target.__globals__, made)  # noqa: S102
        for part in ("__code__", "__defaults__", "__kwdefaults__"):
            setattr(target, part, getattr(vars(made["Holder"])[changed.name.value], part))


@cache
def loaded_functions() -> dict[tuple[str, str], FunctionType]:
    functions = (each for each in gc.get_objects() if type(each) is FunctionType)
    return {(each.__code__.co_filename, each.__code__.co_qualname): each for each in functions}


def mutants_of(path: Path) -> Iterator[Mutant]:
    source = MetadataWrapper(cst.parse_module(path.read_bytes()))
    places = source.resolve(PositionProvider)
    for function, definition in _definitions(source.module):
        seen: Counter[str] = Counter()
        for before, place in _nodes(definition, places, places[definition]):
            for after in _changes(before):
                change = " ".join(f"{_code(before)} -> {_code(after)}".split())
                seen[change] += 1
                name = f"{path.as_posix()} {function} #{seen[change]}: {change}"
                lines = range(place.start.line, place.end.line + 1)
                yield Mutant(name, path, function, lines, definition, before, after)


def _definitions(module: cst.Module) -> Iterator[tuple[str, cst.FunctionDef]]:
    for node in module.body:
        if isinstance(node, cst.FunctionDef):
            yield node.name.value, node
        elif isinstance(node, cst.ClassDef):
            methods = (each for each in node.body.body if isinstance(each, cst.FunctionDef))
            yield from ((f"{node.name.value}.{each.name.value}", each) for each in methods)


def _nodes(
    node: cst.CSTNode,
    places: Mapping[cst.CSTNode, CodeRange],
    statement: CodeRange,
    *,
    in_error: bool = False,
) -> Iterator[tuple[cst.CSTNode, CodeRange]]:
    """Each node with the place of its statement, but for the wording of errors."""
    is_wording = in_error and isinstance(node, cst.SimpleString) and " " in node.value
    if is_wording or m.matches(node, _NOT_RUN):
        return
    if isinstance(node, cst.BaseStatement):
        statement = places[node]
    yield node, statement
    in_error = in_error or m.matches(node, _ERROR)
    for child in node.children:
        yield from _nodes(child, places, statement, in_error=in_error)


def _changes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    if m.matches(node, _STEP):
        yield cst.Pass()
    # mutmut leaves these two alone as well: any change to their arguments just raises.
    if m.matches(node, m.Call(m.Name("len") | m.Name("isinstance"))):
        return
    for kind, name, operator in mutation_operators:
        if isinstance(node, kind) and name not in _CHANGES_OF_CASE:
            yield from operator(node)


def _code(node: cst.CSTNode) -> str:
    return str(cst.Module([]).code_for_node(node))

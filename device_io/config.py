"""Reading a TOML file into a validated shape."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from device_io.errors import InputError
from device_io.text import decode

MAX_CONFIG_BYTES = 2**20
_PROBLEMS_SHOWN = 5

ShapeT = TypeVar("ShapeT", bound=BaseModel)


def as_name_or_path(argument: str, value: object) -> str | os.PathLike[str]:
    """Refuse anything else by the argument's name, before `os` raises a bare `TypeError`."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(
            "bad_argument", f"{argument}: expected a name or a path; got {value!r:.60}"
        )
    return value


def read_toml(path: str | os.PathLike[str], shape: type[ShapeT]) -> ShapeT:
    """Read `path` as a `shape`. Errors name the file, the key and what was expected."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError("bad_config", f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError("bad_config", f"{path}: expected a TOML file of at most 1 MiB")
    try:
        # A legacy code page cannot be told from another, so it may appear only in comments.
        table = tomllib.loads(text := decode(data, legacy="utf-8"))
    except (ValueError, RecursionError) as error:
        message = f"{path}: is not valid TOML: {error}{_likely_cause(text, str(error))}"
        raise InputError("bad_config", message) from error
    if "\ufffd" in str(table):
        raise InputError("bad_config", f"{path}: a value is not Unicode; save the file as UTF-8")
    return validate(table, shape, source=str(path))


def validate(table: Mapping[str, object], shape: type[ShapeT], *, source: str) -> ShapeT:
    """Turn a parsed table into a `shape`. Errors begin with `source`."""
    try:
        # By way of JSON, strict mode takes a list for a tuple yet refuses `true` for a number.
        return shape.model_validate_json(json.dumps(table, default=str), strict=True)
    except ValidationError as error:
        problems = "; ".join(map(_describe, error.errors()[:_PROBLEMS_SHOWN]))
        raise InputError("bad_config", f"{source}: {problems}") from error


def parse_value(text: str) -> object:
    """A value typed on a command line: as TOML reads it, or else as a bare string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text


def _likely_cause(text: str, error: str) -> str:
    """Name what an editor or a pasted path put on the line of an error, which the eye misses."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if not place:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    if re.search(r'"[^"]*\\', line[: column + 1]):
        return (
            "; backslashes are escapes between double quotes, so put a Windows path in single "
            "quotes, as in 'C:\\data'"
        )
    letter = line[column : column + 1]
    if not letter.isascii():
        name = unicodedata.name(letter, "unknown character").lower()
        return f"; the {name} (U+{ord(letter):04X}) there is not allowed, so type it again plainly"
    return ""


def _describe(problem: ErrorDetails) -> str:
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])[1:]
    match problem["type"]:
        case "missing":
            return f"{key} is missing"
        case "extra_forbidden":
            return f"{key} is not a known key"
        case "value_error":
            return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
        case _:
            expected = problem["msg"].removeprefix("Input ")
            return f"{key}: {expected[0].lower()}{expected[1:]}, not {problem['input']!r:.60}"

import pkgutil
import re
from inspect import ismodule
from typing import Literal

import pytest
import typer
from pydantic import create_model

from tests.project import surface
from tests.project.manual import PAGES, blocks

pytestmark = pytest.mark.requirement("PROJ-011")


@pytest.fixture(scope="module")
def today():
    return surface.facts()


def test_nothing_public_has_broken(today):
    assert surface.breaks(surface.read_snapshot(), today) == []


def test_nothing_has_become_public_unnoticed(today):
    new = sorted(today - surface.read_snapshot())
    assert new == [], "if these are meant, run `python -m tests.project.surface`"


def test_every_name_that_the_manual_shows_is_held():
    code = "".join(text for page in PAGES for text in blocks(page, "python"))
    imports = re.findall(r"(?m)^from ((?:qgate|device_io)\S*) import (.+)", code)
    shown = {f"{module}.{name}" for module, names in imports for name in names.split(", ")}
    shown |= set(re.findall(r"`((?:qgate|device_io)(?:\.\w+)+)[`(]", "".join(PAGES.values())))
    names = {name for name in shown if not name.endswith((".toml", ".service", ".__all__"))}
    assert {n for n in names if not ismodule(pkgutil.resolve_name(n))} <= set(surface.PYTHON)


def function(value):
    return set(surface.callable_facts("f", value))


def command(value):
    app = typer.Typer(add_completion=False)
    app.command()(value)
    return set(surface.command_facts("c", typer.main.get_command(app)))


def route(roles, *needed):
    parameters = [{"in": "query", "name": name, "required": True, "schema": {}} for name in needed]
    paths = {"/r": {"get": {"x-roles": roles, "parameters": parameters, "responses": {}}}}
    return set(surface.route_facts({"paths": paths, "components": {"schemas": {}}}))


def shape(side, **fields):
    return set(surface.model_facts(side, create_model("Shape", **fields)))


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        (function(lambda a, b=1: 0), function(lambda a, b=1, c=2: 0), False),
        (function(lambda a, b: 0), function(lambda a, b=1: 0), False),
        (function(lambda a, b=1: 0), function(lambda a, b=2: 0), True),
        (function(lambda a, b: 0), function(lambda b, a: 0), True),
        (function(lambda a, b: 0), function(lambda a, *, b: 0), True),
        (function(lambda a: 0), function(lambda a, *, b: 0), True),
        (function(lambda *, a: 0), function(lambda: 0), True),
        (command(lambda rate=1: 0), command(lambda rate=1, site="": 0), False),
        (command(lambda rate=1: 0), command(lambda rate_hz=1: 0), True),
        (command(lambda rate=1: 0), command(lambda path, rate=1: 0), True),
        (route(["admin"]), route(["admin", "auditor"]), False),
        (route(["admin", "auditor"]), route(["admin"]), True),
        (route(["admin"]), route(["admin"], "site"), True),
        (shape("input", a=int), shape("input", a=int, b=(int, 0)), False),
        (shape("input", a=int), shape("input", a=int, b=int), True),
        (shape("output", a=int), shape("output", a=int, b=int), False),
        (shape("output", a=int, b=int), shape("output", a=int), True),
        (shape("output", a=list[int]), shape("output", a=list[str]), True),
        (shape("output", a=Literal["x", "y"]), shape("output", a=Literal["x", "z"]), True),
    ],
)
def test_a_break_is_told_from_an_addition(old, new, is_break):
    assert old != new
    assert bool(surface.breaks(old, new)) == is_break


def test_retaking_the_snapshot_accepts_an_addition_and_refuses_a_break(
    today, tmp_path, monkeypatch
):
    monkeypatch.setattr(surface, "SNAPSHOT", tmp_path / "surface.txt")
    monkeypatch.setattr(surface, "facts", lambda: today)
    surface.SNAPSHOT.write_text("route /v1/health GET: open to anyone\n")
    assert (surface.main([]), surface.read_snapshot()) == (0, today)

    surface.SNAPSHOT.write_text("route /v1/gone GET: open to anyone\n")
    assert (surface.main([]), len(surface.read_snapshot())) == (1, 1)
    assert (surface.main(["--break"]), surface.read_snapshot()) == (0, today)

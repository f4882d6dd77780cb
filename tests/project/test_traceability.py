"""The gate, fed by real StrictDoc exports and real pytest runs."""

from dataclasses import replace

import pytest

from tests.project.miniature import TESTS, edit, python, run_tests, write
from traceability.__main__ import main
from traceability.confirmations import CONFIRMED
from traceability.documents import Node
from traceability.gaps import find_gaps
from traceability.links import LINKS, Link
from traceability.matrix import Matrix

BAD_TESTS = """
@pytest.fixture
def broken():
    raise RuntimeError

@pytest.mark.requirement("BELL-001")
@pytest.mark.parametrize("case", [True, False])
def test_fails_once(case): assert case

@pytest.mark.requirement("BELL-002")
def test_errs(broken): pass

@pytest.mark.requirement("BELL-002")
def test_skips(data_dir): pass

@pytest.mark.requirement("BELL-002")
@pytest.mark.xfail
def test_is_known_to_fail(): assert False

@pytest.mark.requirement("RC-1")
def test_names_a_control(): pass

def test_names_nothing(): assert False
"""


@pytest.fixture(scope="module")
def sound(original):
    return Matrix.read(original)


def check(capsys):
    """The exit code, and the gaps."""
    status = main(["check"])
    return status, [line for line in capsys.readouterr().out.splitlines() if line[-1] != "."]


@pytest.mark.requirement("PROJ-001", "PROJ-002")
def test_a_whole_chain_passes(project, sound, capsys):
    assert check(capsys) == (0, [])
    chain = ("UN-1", "HAZ-1", "RC-1", "BELL-001", "BELL-002")
    assert {sound.status(sound.by_uid[uid]) for uid in chain} == {"verified"}
    assert [result.requirements for result in sound.results] == [("BELL-001",), ("BELL-002",)]


@pytest.mark.requirement("PROJ-001")
def test_a_test_that_fails_errs_or_is_skipped_fails_the_gate(project, capsys):
    write(project / "tests/test_bell.py", TESTS + BAD_TESTS)
    run_tests(project)

    assert check(capsys) == (
        1,
        [
            "tests.test_bell::test_names_a_control links to RC-1, which is not a requirement",
            "BELL-001 rests on tests.test_bell::test_fails_once, which failed",
            "BELL-002 rests on tests.test_bell::test_errs, which failed",
            "BELL-002 rests on tests.test_bell::test_is_known_to_fail, which was skipped",
            "BELL-002 rests on tests.test_bell::test_skips, which was skipped",
            "tests.test_bell::test_names_nothing did not pass",
            "HAZ-1 has no verified control",
        ],
    )


@pytest.mark.requirement("PROJ-001")
def test_an_untested_requirement_leaves_its_hazard_with_no_verified_control(sound):
    untested = replace(sound, results=sound.results[1:])
    assert find_gaps(untested) == ["BELL-001 has no test", "HAZ-1 has no verified control"]


@pytest.mark.requirement("PROJ-001")
@pytest.mark.parametrize(
    ("kind", "parents", "gap"),
    [
        ("NEED", [], "NEW has no requirement"),
        ("HAZARD", [], "NEW has no verified control"),
        ("HAZARD", [], "NEW needs a RESIDUAL, and a SEVERITY among"),
        ("CONTROL", ["HAZ-1"], "NEW has no requirement"),
        ("CONTROL", [], "NEW has no hazard"),
        ("CONTROL", ["HAZ-9"], "NEW links to HAZ-9, which is not a hazard"),
        ("REQUIREMENT", ["HAZ-1"], "NEW links to HAZ-1, which is not a control"),
        ("REQUIREMENT", ["RC-1"], "HAZ-1 has no verified control"),
        ("REQUIREMENT", [], "NEW has no need in links.toml"),
        ("REQUIREMENT", [], "NEW has no code in links.toml"),
    ],
)
def test_a_loose_end_is_a_gap(sound, kind, parents, gap):
    added = Node("NEW", kind, "New", "Something new.", tuple(parents))
    assert gap in "\n".join(find_gaps(replace(sound, nodes=[*sound.nodes, added])))


@pytest.mark.requirement("PROJ-001")
@pytest.mark.parametrize(
    ("uid", "need", "code", "gap"),
    [
        (
            "BELL-002",
            "UN-1",
            "qgate/gone.py",
            "BELL-002 links to qgate/gone.py, which is not a file",
        ),
        ("BELL-002", "UN-1", "qgate", "BELL-002 links to qgate, which is not a file"),
        ("BELL-002", "UN-1", "/bin/sh", "BELL-002 links to /bin/sh, which is not a file"),
        ("BELL-002", "UN-1", "", "BELL-002 links to , which is not a file"),
        ("BELL-002", "UN-9", "qgate/bell.py", "BELL-002 links to UN-9, which is not a need"),
        ("GONE", "UN-1", "qgate/bell.py", "links.toml links to GONE, which is not a requirement"),
    ],
)
def test_a_link_that_has_rotted_is_a_gap(sound, uid, need, code, gap):
    links = {**sound.links, uid: Link(needs=[need], code=[code], figures=["Loudness / *"])}
    assert find_gaps(replace(sound, links=links)) == [gap]


@pytest.mark.requirement("PROJ-004")
def test_new_wording_fails_the_gate_until_it_is_confirmed_and_new_wrapping_does_not(
    project, capsys
):
    edit(project / "traceability/bells.sdoc", "reach 80 dB", "reach\n90 dB")
    changed = "BELL-001 has changed since its tests were confirmed against it"
    assert check(capsys) == (1, [changed, "HAZ-1 has no verified control"])

    assert python(project, "traceability", "confirm", "BELL-001").returncode == 0
    edit(project / "traceability/bells.sdoc", "reach\n90 dB", "reach 90 dB")
    assert check(capsys) == (0, [])


@pytest.mark.requirement("PROJ-004")
def test_a_requirement_that_was_never_confirmed_is_a_gap(sound):
    unconfirmed = replace(
        sound, confirmed={k: v for k, v in sound.confirmed.items() if k != "BELL-002"}
    )
    assert find_gaps(unconfirmed) == ["BELL-002 has never been confirmed against its tests"]


@pytest.mark.requirement("PROJ-004")
def test_nothing_is_confirmed_by_a_pattern_or_without_a_test(project, capsys):
    (project / CONFIRMED).unlink()
    edit(project / "tests/test_bell.py", '@pytest.mark.requirement("BELL-002")', "")
    edit(project / LINKS, 'figures = ["Loudness / *"]', "")

    assert main(["confirm", "BELL-001", "BELL-*"]) == 2
    assert "No requirement is called BELL-*" in capsys.readouterr().err
    refusal = python(project, "traceability", "confirm", "BELL-001", "BELL-002")
    assert (refusal.returncode, refusal.stderr) == (
        2,
        "No test names BELL-002. Nothing was done.\n",
    )
    assert not (project / CONFIRMED).exists()


@pytest.mark.requirement("PROJ-004")
def test_a_requirement_is_shown_beside_its_own_tests(original):
    shown = python(original, "traceability", "show", "*-001").stdout
    assert "The bell shall reach 80 dB" in shown
    assert shown.count("def test_it_is_loud(pull):\n    assert pull < 3") == 1
    assert "on_time" not in shown


@pytest.mark.requirement("PROJ-001")
def test_a_broken_document_or_no_report_is_an_error(project, capsys):
    edit(project / "traceability/bells.sdoc", "VALUE: RC-1", "VALUE: RC-9")
    assert main(["check"]) == 2
    assert "RC-9" in capsys.readouterr().err

    (project / "build/junit.xml").unlink()
    assert main(["check"]) == 2
    assert "Run `make test`" in capsys.readouterr().err


@pytest.mark.requirement("PROJ-002")
def test_a_skip_fails_the_suite_in_ci(project):
    write(project / "tests/test_bell.py", "def test_skips(data_dir): pass")
    result = run_tests(project, CI="true")
    assert result.returncode == 1
    assert "nothing may be skipped in CI" in result.stdout

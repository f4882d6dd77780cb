import pytest

from tests.project.miniature import commit, edit, git, run_tests, write
from traceability.__main__ import main
from traceability.stamp import COVERAGE, STAMP, read_stamp

pytestmark = pytest.mark.requirement("PROJ-005")

CHANGES = {
    "an edit": (lambda root: write(root / "qgate/bell.py", "#"), "a file has changed"),
    "a new file": (lambda root: write(root / "qgate/new.py", ""), "a file has changed"),
    "a lost file": (lambda root: (root / "qgate/rope.py").unlink(), "a file has changed"),
    "a new commit": (commit, "The commit or a file has changed"),
    "another report": (
        lambda root: edit(root / "build/junit.xml", "loud", "soft"),
        "build/junit.xml is not the file that the test run wrote",
    ),
    "another package": (
        lambda root: edit(root / STAMP, '"numpy": "', '"numpy": "0'),
        "packages have changed",
    ),
}


def test_a_whole_run_is_stamped_with_its_commit(project):
    assert main(["tested"]) == 0
    assert read_stamp(project).tree.commit == git(project, "rev-parse", "HEAD")


@pytest.mark.parametrize(("change", "cause"), CHANGES.values(), ids=CHANGES)
def test_results_are_refused_after_any_change(project, change, cause, capsys):
    change(project)
    assert main(["tested"]) == 2
    assert cause in capsys.readouterr().err


def test_one_uncommitted_change_is_told_from_another(project):
    write(project / "qgate/bell.py", "# One.")
    write(project / COVERAGE, "Of an earlier run.")
    run_tests(project)
    stamp = read_stamp(project)
    assert (stamp.tree.clean, list(stamp.outputs)) == (False, ["build/junit.xml"])

    write(project / "qgate/bell.py", "# Two.")
    assert main(["tested"]) == 2


@pytest.mark.parametrize("options", [["-k", "loud"], ["tests/test_bell.py"]])
def test_part_of_the_suite_is_not_stamped(project, options):
    (project / STAMP).unlink()
    assert run_tests(project, *options).returncode == 0
    assert not (project / STAMP).exists()


def test_a_run_during_which_a_file_changed_is_not_stamped(project):
    edit(project / "tests/test_bell.py", "assert 12 == 12", "open('qgate/new.py', 'w').close()")
    assert run_tests(project).returncode == 0
    assert not (project / STAMP).exists()


def test_a_run_that_skipped_for_want_of_data_does_not_spare_the_next(project, tmp_path, capsys):
    write(project / "tests/test_field.py", "def test_real_bells(data_dir): pass")
    assert run_tests(project).returncode == 0
    assert main(["tested"]) == 2
    assert "1 tests failed or were skipped" in capsys.readouterr().err

    run_tests(project, QGATE_DATA=str(tmp_path))
    assert main(["tested"]) == 0

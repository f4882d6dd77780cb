import subprocess
import sys
from dataclasses import replace

import pytest
from packaging.utils import canonicalize_name

from tests.project.miniature import ROOT
from traceability.dossier.soup import Package, Soup

pytestmark = pytest.mark.requirement("PROJ-009")


@pytest.fixture(scope="module")
def soup():
    return Soup.read(ROOT)


def test_the_list_agrees_with_the_locks(soup):
    assert soup.faults() == []


def test_packages_are_found_through_others_and_through_extras(soup):
    assert soup.is_core("pycparser")
    assert soup.purpose("pycparser") == "Needed by cffi"
    assert soup.use("grpcio").extras == {"ni"}
    assert "ruff" in soup.others()["development"]


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("h11", None, "h11 is needed, and is not listed"),
        ("av", None, "FFmpeg is inside av, which is not listed"),
        ("soxr", {"version": "0.1"}, "soxr is listed at 0.1, and runtime.txt has"),
        ("av", {"version": "0.1"}, "av is listed at 0.1, and development.txt has"),
        ("soxr", {"version": "0.1"}, "is installed"),
        ("soxr", {"licence": "MIT"}, "soxr is listed under MIT, and declares LGPL"),
        ("soxr", {"purpose": ""}, "soxr has no purpose"),
        ("pyrage", {"supplier": ""}, "pyrage names no author, so it needs a supplier"),
        ("ruff", {}, "ruff is listed, and nothing needs it"),
    ],
)
def test_a_list_that_has_drifted_is_found_out(soup, name, change, fault):
    packages = dict(soup.packages)
    listed = packages.pop(name, Package(version="1", licence="MIT"))
    if change is not None:
        packages[name] = listed.model_copy(update=change)
    assert fault in "\n".join(replace(soup, packages=packages).faults())


@pytest.mark.requirement("PROJ-030")
def test_gpl_code_in_a_locked_install_is_found_out(soup):
    service = {**soup.locks["service"], "av": soup.packages["av"].version}
    faults = replace(soup, locks={**soup.locks, "service": service}).faults()
    assert "soup.toml: x264 is under the GPL, and service.txt installs it" in faults


@pytest.mark.requirement("PROJ-030")
def test_the_library_install_asks_for_just_what_assessing_and_signing_import(soup, tmp_path):
    program = """if True:
        import importlib.metadata, sys, qgate
        ring = qgate.load_profile("ring")
        samples = qgate.simulate(qgate.Scene(ring.channels)).recording.samples
        assert qgate.assess(samples, 2000, device=ring, policy="timing").witnesses
        qgate.Ledger("state").record_event("device_fault")
        owners = importlib.metadata.packages_distributions()
        print(*{owner for name in list(sys.modules) for owner in owners.get(name, ())})"""
    imported = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    ours = {name for name in soup.packages if soup.product in soup.use(name).needed_by}
    assert ours & soup.locks["library"].keys() == ours & set(map(canonicalize_name, imported))

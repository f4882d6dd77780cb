import subprocess
import sys
from hashlib import sha256

import numpy as np
import pytest

import qgate
from traceability.core_contract import imports_from_outside
from validation.core import ROOT, Core

pytestmark = pytest.mark.requirement("PROJ-080")
ASSESS_AND_SIGN = """if True:
    import sys, numpy, qgate
    recording = qgate.Recording.from_array(numpy.load("take.npy"), 2000)
    policy = qgate.load_policy("timing")
    assessment = qgate.assess(recording.samples, 2000, policy=policy)
    assert assessment.timing
    ledger = qgate.Ledger("state")
    assert ledger.record_decision(recording, assessment, policy, qgate.load_model()).audio
    print(*(m.__file__ for n, m in sys.modules.items() if n.startswith(("qgate", "device_io"))))
"""


def test_assessing_and_signing_load_nothing_of_ours_outside_the_core(tmp_path):
    np.save(tmp_path / "take.npy", qgate.simulate(qgate.Scene()).recording.samples)
    loaded = subprocess.check_output(
        [sys.executable, "-c", ASSESS_AND_SIGN], cwd=tmp_path, text=True
    )
    assert set(loaded.split()) <= {str(ROOT / name) for name in Core.read().files()}


def test_the_contract_names_a_module_or_a_package_that_is_not_listed(monkeypatch):
    core = Core.read()
    decides = tuple(each for each in core.decides if each != "device_io/limits.py")
    smaller = core.model_copy(update={"decides": decides, "on_request": ("qgate.gate -> torch",)})
    monkeypatch.setattr(Core, "read", lambda _: smaller)
    assert set(imports_from_outside(ROOT)) >= {
        "device_io.recording -> device_io.limits",
        "qgate.evidence.storage.keyring -> pkcs11",
        "qgate.gate -> torch is listed, and never happens",
    }


def test_the_digest_is_that_of_what_sha256sum_prints():
    printed = subprocess.check_output(["sha256sum", *Core.read().files()], cwd=ROOT)
    assert Core.read().digest() == sha256(printed).hexdigest()

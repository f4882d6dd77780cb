"""How release 1.0.0 wrote this folder, from simulated takes and throwaway keys.

It holds what `format_1` lacks: the timing policy, an ECG, a device profile, an idempotency key, a
closed examination, a revoked token and an ordinary rotation. It runs only under release 1.0.0.
"""

# ruff: noqa: I001 - these are the import paths of 1.0.0
from dataclasses import replace
from pathlib import Path

from device_io.profiles import load_profile
from device_io.recording import Channel
from device_io.simulator import Scene, simulate
from qgate import load_policy
from qgate.catalog.model_files import load_model
from qgate.evidence.custody import rotate_key
from qgate.evidence.erasure import erase
from qgate.evidence.formats.examination import Protocol
from qgate.evidence.formats.request import RequestMark
from qgate.evidence.ledger import Ledger
from qgate.library import assess_recording
from qgate.service.access.tokens import create_token, revoke_token

FOLDER = Path(__file__).parent


def decided(policy, seed, device=None, **scene):
    take = simulate(Scene(rate_hz=1000, **scene), seed).recording
    take = replace(take, samples=(take.samples * 2**11).round() / 2**11)
    take = load_profile(device).apply(take) if device else take
    rules, model = load_policy(policy), load_model()
    return take, assess_recording(take, rules, model), rules, model


ledger = Ledger(FOLDER / "state")
state, nurse = ledger.state, {"actor": "nurse"}
(FOLDER / "first-key.pem").write_text(state.own_keys()[0].pem)
(FOLDER / ".gitattributes").write_text("* -text\n")

with_ecg = (Channel(name="1"), Channel(name="ECG", role="ecg"))
retry = RequestMark(key_sha256="a" * 64, content_sha256="b" * 64)
timed = decided("timing", 0, channels=with_ecg, duration_s=10, background=0.005)
ledger.record_decision(*timed, subject="S1", request=retry, **nurse)
ledger.record_decision(*decided("murmur", 1, duration_s=8), subject="S2", **nurse)
rotate_key(state, "admin", None)
visit = ledger.open_examination(Protocol(sites=("mitral",)), "S3", **nurse)
placed = decided("screening", 2, "serial-stethoscope", duration_s=8)
ledger.record_decision(*placed, examination=visit.id, **nurse)
ledger.record_decision(*decided("screening", 3, duration_s=2), subject="S4", **nurse)
erase(state, "admin", "S4", None)
create_token(state, "nurse", "operator", "admin")
revoke_token(state, "nurse", "admin")
(state.folder / "write.lock").unlink()

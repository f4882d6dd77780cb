"""Make the stored evidence of format 1, from simulated takes and throwaway keys.

    .venv/bin/python -m tests.evidence.make_format_1

Once format 1 is released this is never run again: the files stand for what users have stored.
"""

import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import accumulate, chain, repeat
from pathlib import Path

from device_io.simulator import Scene, simulate
from qgate.evidence.erasure import erase
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.entry import ATTACHMENTS
from qgate.evidence.formats.events import Selection
from qgate.evidence.formats.examination import Covariates, Protocol
from qgate.evidence.key_rotation import mark_compromised
from qgate.evidence.ledger import Ledger
from qgate.service.auth.tokens import create_token
from tests.evidence.clinic import checkpoint, judged

FOLDER = Path(__file__).with_name("format_1")
ROOT = Path(__file__).parents[2]


def take(seed, **scene):
    """Rounded as a 12-bit converter would, which keeps the files small."""
    recording = simulate(Scene(rate_hz=1000, **scene), seed).recording
    return replace(recording, samples=(recording.samples * 2**11).round() / 2**11)


def own_copy(built_in):
    return re.sub(rb'(?m)^name = "', b'name = "our-', (ROOT / built_in).read_bytes())


def daemon_config():
    """Every setting that the manual's first two examples show."""
    manual = (ROOT / "docs/daemon.md").read_bytes()
    return b"\n".join(re.findall(rb"(?s)```toml\n(.*?)```", manual)[:2])


def main():
    shutil.rmtree(FOLDER, ignore_errors=True)
    minutes = (timedelta(minutes=step) for step in chain([1, -5], repeat(1)))
    times = accumulate(minutes, initial=datetime(2026, 1, 1, 9, tzinfo=UTC))
    ledger = Ledger(FOLDER / "state", clock=lambda: next(times))
    state, (first_key,) = ledger.state, ledger.state.own_keys()
    labels = {"site": "mitral", "actor": "nurse", "covariates": {"age_years": 61}}

    ledger.record_event("start", actor="daemon")
    first = ledger.record_decision(*judged(take(0, duration_s=10)), subject="S1", **labels)
    ledger.record_decision(*judged(take(1, duration_s=3, heart=None)), subject="S2", **labels)
    kept = checkpoint(state)
    last_key = mark_compromised(state, "admin", first_key.id, kept.size)
    ledger.record_decision(*judged(take(2, duration_s=3), "murmur"), subject="S1", **labels)
    erase(state, "admin", "S2", None)
    create_token(state, "nurse", "operator", "admin")
    visit = ledger.open_examination(Protocol(), "S3", Covariates(sex="female"), actor="nurse")
    ledger.record_decision(*judged(take(3, duration_s=8)), examination=visit.id, actor="nurse")
    export_bundle(state, FOLDER / "bundle.zip", "admin", Selection(), ATTACHMENTS, [kept])

    (state.folder / "write.lock").unlink()
    for name, content in {
        ".gitattributes": b"* -text\n",
        "policy.toml": own_copy("qgate/catalog/policies/timing-1.0.0.toml"),
        "profile.toml": own_copy("device_io/profiles/patch-6.toml"),
        "qgate.toml": daemon_config(),
        "record.dsse.json": first.envelope,
        "checkpoint.txt": kept.text.encode(),
        "first-key.pem": first_key.pem.encode(),
        "last-key.pem": last_key.pem.encode(),
    }.items():
        (FOLDER / name).write_bytes(content)


if __name__ == "__main__":
    main()

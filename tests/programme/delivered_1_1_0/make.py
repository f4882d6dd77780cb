"""How release 1.1.0 wrote this clinic and its delivery journal. It runs only under that release.

The takes are simulated, and are labelled as passed files so that they are delivered. The key is a
throwaway. The outbox was emptied, as the next system may do.
"""

import shutil
from dataclasses import replace
from pathlib import Path

from qgate.evidence.examination import Protocol

from device_io.origin import Origin
from device_io.recording import Channel
from device_io.simulator import Scene, simulate
from qgate.evidence.ledger import Ledger
from qgate.programme.delivery import deliver
from tests.evidence.clinic import judged, sign

here = Path(__file__).absolute().parent
ledger = Ledger(here / "state")


def take(seed, **labels):
    scene = Scene(channels=(Channel(name="1"),), rate_hz=1000, duration_s=2)
    recording, found, *rules = judged(
        replace(simulate(scene, seed).recording, origin=Origin(kind="file"))
    )
    chosen = {"verdict": "pass", "reasons": (), "selected_sensor": "1", "window_s": (0.5, 1.5)}
    return sign(ledger, recording, found.model_copy(update=chosen), *rules, actor="nurse", **labels)


visit = ledger.open_examination(Protocol(sites=("mitral",)), "P-1", actor="nurse")
take(1, examination=visit.id)
voided = take(2, subject="P-3")
take(3, subject="P-4")
take(3, subject="P-5")
deliver(ledger.state, str(here / "outbox"))
ledger.correct(visit.id, "P-2", "Mistyped", actor="nurse")
ledger.void(voided.id, "A trial", actor="nurse")
deliver(ledger.state, str(here / "outbox"))

shutil.rmtree(here / "outbox")
for lock in here.rglob("*.lock"):
    lock.unlink()
next(here.glob("state/deliveries/*")).rename(here / "journal.sqlite")
(here / "state/deliveries").rmdir()
(here / ".gitattributes").write_text("* -text\n")

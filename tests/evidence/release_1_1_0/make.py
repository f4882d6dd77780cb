"""How release 1.1.0 wrote this folder, from simulated takes and throwaway keys.

It is a clinic as `qgate init` makes one, with the store that it synced to and the programme's
centre. Its TLS files are left out, because they expire. It runs only under release 1.1.0.
"""

import os
import shutil
import subprocess
from pathlib import Path

from device_io.recording import Channel
from device_io.simulator import Scene, simulate
from qgate import load_model, load_policy
from qgate.evidence.formats.examination import Protocol
from qgate.evidence.ledger import Ledger
from qgate.library import assess_recording
from qgate.service.auth.phones import Phones
from qgate.service.auth.tokens import caller_named, create_token

STATE = ("--state", "clinic/state")


def qgate(*arguments):
    return subprocess.run(["qgate", *arguments], check=True, stdout=subprocess.PIPE).stdout


def decided(policy, seed, **scene):
    take = simulate(Scene(rate_hz=1000, duration_s=7, **scene), seed).recording
    rules, model = load_policy(policy), load_model()
    return take, assess_recording(take, rules, model), rules, model


os.chdir(Path(__file__).parent)
Path(".gitattributes").write_text("* -text\n")
qgate("init", "clinic", "--name", "Harbour Road", "--host", "localhost")
Path("key.pem").write_bytes(qgate("keys", "public", *STATE))
ledger, nurse = Ledger(Path("clinic/state")), {"actor": "nurse"}

create_token(ledger.state, "nurse", "operator", "admin")
Phones(ledger.state).enrol(caller_named(ledger.state, "nurse"), "secret", "480217", "Android")
visit = ledger.open_examination(Protocol(sites=("mitral",)), "P-1", **nurse)
ledger.record_decision(*decided("screening", 0), examination=visit.id, **nurse)
qgate("log", "correct", visit.id, "--subject", "P-2", "--reason", "Mistyped", *STATE)
drowned = decided("murmur", 1, noises={"speech": 0.3})
voided = ledger.record_decision(*drowned, subject="P-3", **nurse)
qgate("log", "void", voided.id, "--reason", "A trial", *STATE)
with_ecg = (Channel(name="1"), Channel(name="ECG", role="ecg"))
timed = decided("timing", 2, channels=with_ecg, background=0.005)
ledger.record_decision(*timed, subject="P-4", **nurse)
qgate("log", "erase", "--subject", "P-3", "--yes", *STATE)

qgate("programme", "enrol", "Harbour Road", "--key", "key.pem", "--centre", "centre")
Path("programme.pub").write_bytes(qgate("programme", "key", "--centre", "centre"))
qgate("sync", "--to", "store", "--encrypt-to", "programme.pub", *STATE)
qgate("programme", "check", "store", "--centre", "centre")

for folder in ("clinic/tls", "clinic/state/sessions"):
    shutil.rmtree(folder)
for file in (Path("clinic/ca.pem"), Path("clinic/qgate.service"), *Path().rglob("*.lock")):
    file.unlink()

"""Clinics and a centre in a test's own folder, driven through the command line."""

import json
from dataclasses import replace
from itertools import count

from device_io.origin import Origin
from qgate.evidence.ledger import Ledger
from qgate.evidence.storage.state import State
from tests.command import json_lines, qgate
from tests.evidence.clinic import decision, sign

_SEEDS = count(1)


def run(*arguments, code=0):
    result = qgate(*arguments)
    assert result.exit_code == code, result.output
    return result


def take(ledger, subject="P-1", *, kind="file", verdict="pass", seed=None, **labels):
    """A short take with samples of its own, and a verdict that no model had a say in."""
    recording, assessment, *rules = decision(0)
    samples = recording.samples * (1 - 1e-4 * (seed or next(_SEEDS)))
    recording = replace(recording, samples=samples, origin=Origin(kind=kind))
    reasons = () if verdict == "pass" else ("low_snr",)
    assessment = assessment.model_copy(update={"verdict": verdict, "reasons": reasons})
    if "examination" not in labels:
        labels = {"subject": subject, "site": "mitral", "covariates": {"sex": "female"}} | labels
    return sign(ledger, recording, assessment, *rules, **labels)


class Programme:
    def __init__(self, folder):
        self.folder, self.store, self.centre = folder, folder / "store", folder / "centre"

    def clinic(self, name, ledger=None):
        ledger = ledger or Ledger(self.folder / name)
        (key := self.folder / "key.pem").write_text(ledger.state.own_keys()[0].pem)
        self.run("enrol", name, "--key", key)
        return ledger

    def run(self, *arguments, code=0):
        return run("programme", *arguments, "--centre", self.centre, code=code)

    def sync(self, ledger, *options):
        arguments = ("--to", self.store, "--state", ledger.state.folder, "--json", *options)
        return json.loads(run("sync", *arguments).stdout)

    def check(self, *options):
        """By name, each problem's code and entry."""
        result = qgate(
            "programme", "check", self.store, "--centre", self.centre, "--json", *options
        )
        self.health = {each["name"]: each for each in json_lines(result)}
        found = {
            name: [(problem["code"], problem["entry"]) for problem in each["problems"]]
            for name, each in self.health.items()
            if each["problems"]
        }
        assert result.exit_code == bool(found), result.output
        return found

    def copy(self, name):
        (folder,) = self.centre.glob(f"clinics/{name}-*")
        return State(folder)

    def figures(self):
        return json.loads(self.run("report", "--json").stdout)

    def segments(self):
        return sorted(self.store.glob("*/segments/*"))

    def files(self):
        return {path: path.read_bytes() for path in self.store.rglob("*") if path.is_file()}

"""Write the conformance vectors. A released version of them never changes: raise `VERSION`."""

import json
import shutil
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.io import wavfile

import qgate
from device_io.recording import Recording
from qgate.conformance.checking import FOLDER, Case, Index, differences
from qgate.conformance.steps import Values, values_by_step
from qgate.gate.criteria import criteria_of, take_criteria
from qgate.gate.model import Model
from qgate.gate.pipeline import measure
from qgate.gate.policy import Policy, WitnessRules
from qgate.gate.segmentation.sections import STATES
from qgate.gate.signal.noise_kind import noise_kind
from qgate.library import assess_recording
from validation.vectors.takes import RECIPES, Recipe

VERSION, MODEL, POLICY_VERSION = "1.0.0", "segmenter@3.0.0", "3.0.0"
STEPS = (
    *("condition", "features", "infer", "segment", "windows", "validate", "spectra", "snr"),
    *("background", "noise", "references", "decide"),
)
_LEVEL_DB, _SHARE = 0.1, 0.01
_KEYS_BY_TOLERANCE = {
    1e-6: "step",
    0.002: "audio in_band envelope dropouts_s edges_s systole_jitter_s",
    0.005: "peaks_s s2_to_peak_s median_s iqr_s s1_s r_to_s1_s r_to_s2_s s1_to_s2_s",
    _SHARE: f"hum_share {' '.join(STATES)} murmur presence agreement beat_similarity clockwork "
    "score backing backed_score quality_score s1_share s2_share sensor_share",
    0.02: "features wide_features murmurs_s",
    _LEVEL_DB: "psd_db snr_db heart_band_snr_db weaker_sound_db other_sound_db margin_db "
    "low_margin_db unsteadiness_db clearance_db s1_snr_db s2_snr_db",
    0.5: "low_power_db high_power_db heart_rate_bpm rate_bpm",
    1: "direction_deg",
}
TOLERANCES = {key: most for most, keys in _KEYS_BY_TOLERANCE.items() for key in keys.split()}
_MOST_DRAWS = 400


class _ShakenModel(Model):
    """A model whose outputs are a little off, as they are on another processor."""

    def __init__(self, model: Model, seed: int) -> None:
        vars(self).update(vars(model))
        self._seed = seed

    def run(self, inputs: Mapping[str, NDArray[np.float32]]) -> list[NDArray[np.float32]]:
        rng = np.random.default_rng(self._seed)
        shaken = {name: rng.normal(each, 1e-4).astype(np.float32) for name, each in inputs.items()}
        return super().run(shaken)


def policies() -> dict[str, Policy]:
    built_in = {
        name: qgate.load_policy(f"{name}@{POLICY_VERSION}")
        for name in ("screening", "murmur", "timing")
    }
    changes: dict[str, tuple[str, Values]] = {
        "scored": ("screening", {"min_quality_score": 0.95}),
        "with-pulse": ("screening", {"witnesses": WitnessRules(required=("ppg",))}),
        "timing-with-ecg": ("timing", {"witnesses": WitnessRules(required=("ecg",))}),
    }
    return built_in | {
        name: built_in[base].model_copy(update={"name": name, **change})
        for name, (base, change) in changes.items()
    }


def make_case(name: str, recipe: Recipe, policy: Policy, model: Model) -> Case:
    """Draw takes until one shows what it should, clear of every threshold, and write it."""
    for draw in range(_MOST_DRAWS):
        drawn = recipe.draw(np.random.default_rng([*name.encode(), draw]))
        case = Case(name=name, shows=recipe.shows, policy=recipe.policy, channels=drawn.channels)
        _write_take(name, drawn)
        take = case.recording()
        if not (_shows(recipe, take, policy, model) and _clear_of_thresholds(take, policy, model)):
            continue
        values = values_by_step(take, policy, model)
        if _steady(values, take, policy, model):
            _write_json(f"expected/{name}.json", {s: values[s] for s in STEPS if s in values})
            print(f"{name}: draw {draw + 1}", *values["decide"]["reasons"], flush=True)
            return case
    raise SystemExit(f"None of {_MOST_DRAWS} takes of {name} shows what it should.")


def _shows(recipe: Recipe, take: Recording, policy: Policy, model: Model) -> bool:
    found = assess_recording(take, policy, model)
    criteria = criteria_of(found, policy, model.manifest.thresholds)
    missed = {None, *(each.name for each in criteria if each.met is False)}
    first = found.reasons[: len(recipe.reasons) or None]
    return first == recipe.reasons and recipe.misses in missed and bool(recipe.holds(found))


def _clear_of_thresholds(take: Recording, policy: Policy, model: Model) -> bool:
    """Whether figures that are off by their tolerances would still give the same decision."""
    measured, found = measure(take, policy, model), assess_recording(take, policy, model)
    criteria = [each for candidate in measured.candidates for each in candidate.criteria]
    # The SNR is held to its threshold below, with the margin that can stand in for it.
    if any(
        abs(each.value - each.threshold) <= (_LEVEL_DB if each.unit else _SHARE)
        for each in criteria + take_criteria(found, policy)
        if isinstance(each.value, float) and isinstance(each.threshold, float)
        if each.reasons != ("low_snr",)
    ):
        return False
    backgrounds = [b for each in measured.candidates if (b := each.figures.background)]
    if any(abs(each.margin_db - policy.snr.pass_db) <= _LEVEL_DB for each in backgrounds):
        return False
    snrs_db = [each.figures.snr_db or 0 for each in measured.candidates]
    levels_db = sorted([*snrs_db, policy.snr.pass_db, policy.snr.good_db])
    rules = policy.background
    if rules and any(abs(b.unsteadiness_db - rules.unsteady_db) <= _LEVEL_DB for b in backgrounds):
        return False
    limits_db = (rules.unsteady_db - 0.5, rules.unsteady_db + 0.5) if rules else ()
    kinds = {noise_kind(measured.signal, limit) for limit in limits_db if measured.signal.live}
    apart = all(b - a > 2 * _LEVEL_DB for a, b in pairwise(levels_db) if b > policy.snr.pass_db - 3)
    return apart and len(kinds) <= 1


def _steady(values: Values, take: Recording, policy: Policy, model: Model) -> bool:
    """Whether every value keeps within half its tolerance when the network's inputs are shaken."""
    halves = {key: most / 2 for key, most in TOLERANCES.items()} | {"murmurs_s": 0, "edges_s": 0}
    shaken = (values_by_step(take, policy, _ShakenModel(model, seed)) for seed in range(2))
    return not any(any(differences(values, again, halves)) for again in shaken)


def _write_take(name: str, take: Recording) -> None:
    """Write 16-bit samples, or floats where one is not finite."""
    finite = np.isfinite(take.samples).all()
    whole = (take.samples * 2**15).round().clip(-(2**15), 2**15 - 1)
    samples = whole.astype(np.int16) if finite else take.samples.astype(np.float32)
    wavfile.write(FOLDER / f"takes/{name}.wav", round(take.rate_hz), samples)


def _write_json(name: str, value: object) -> None:
    (FOLDER / name).write_text(_json(value) + "\n", newline="\n")


def _json(value: object, indent: str = "", key: str = "") -> str:
    """JSON with each list of numbers on one line, and no more digits than its tolerance needs."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        rows = (f"{inner}{json.dumps(k)}: {_json(v, inner, k)}" for k, v in value.items())
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(_json(each, indent, key) for each in value) + "]"
    if isinstance(value, float):
        # A state's probability is used by its logarithm, so a small one keeps its digits.
        digits = 2 if key.endswith("_db") else 9 if key == "step" else 4
        return f"{round(value, 7):.4g}" if key in STATES else f"{round(value, digits):.9g}"
    return json.dumps(value)


def main() -> None:
    for part in ("takes", "expected"):
        shutil.rmtree(FOLDER / part, ignore_errors=True)
        (FOLDER / part).mkdir(parents=True)
    model, rules = qgate.load_model(MODEL), policies()
    index = Index(
        format=1,
        version=VERSION,
        model=MODEL,
        manifest_sha256=model.manifest_sha256,
        steps=STEPS,
        tolerances=TOLERANCES,
        policies=rules,
        cases=tuple(make_case(n, each, rules[each.policy], model) for n, each in RECIPES.items()),
    )
    (FOLDER / "index.json").write_text(index.model_dump_json(indent=1) + "\n", newline="\n")


if __name__ == "__main__":
    main()

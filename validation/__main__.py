"""Measure a model and write its validation report: `python -m validation`."""

import argparse
import os
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from qgate.catalog.model_files import load_model, model_folder
from qgate.catalog.policy_files import load_policy
from validation.behaviour import kept
from validation.code_digest import DECIDING_CORE, code_digests
from validation.published import RESULTS, write_between_marks
from validation.report import Report
from validation.setting import Setting, assess_record
from validation.studies import (
    ecg,
    interference,
    motion,
    no_heart,
    noise,
    pass_rates,
    quality,
    rates,
    rhythm,
    segmentation,
    selection,
    sick_hearts,
    worth,
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--split", choices=["validation", "test"], default="test")
    parser.add_argument("--model", type=Path, default=model_folder())
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--every", type=int, default=1, help="take one case in so many")
    options = parser.parse_args()
    try:
        setting = Setting(data=corpus.data_folder(), **vars(options))
        report = measure(setting)
    except InputError as error:
        parser.error(str(error))

    official = _is_official(setting)
    folder = RESULTS if official else Path("build/validation")
    report.write(folder)
    if official:
        kept.keep_beside(folder / "report.json")
        write_between_marks(setting.model / "MODEL_CARD.md", report.as_markdown())
    print(report.as_markdown(), f"The whole report is {folder / 'report.html'}", sep="\n")


def _is_official(setting: Setting) -> bool:
    """Only a whole run on the test split may stand as the released model's figures."""
    is_whole = (setting.split, setting.every, setting.policy) == ("test", 1, "screening")
    return is_whole and setting.model.resolve() == model_folder()


def measure(setting: Setting) -> Report:
    model = load_model(setting.model)
    outcomes = setting.each(assess_record, setting.hearts())
    return Report(
        model=f"{model.manifest.name} {model.manifest.version}",
        model_sha256=model.manifest.sha256,
        manifest_sha256=model.manifest_sha256,
        policy=load_policy().model_dump(),
        code=code_digests(DECIDING_CORE),
        behaviour=kept.digests(("screening", "murmur")) if _is_official(setting) else {},
        split=setting.split,
        sections=[
            *segmentation.study(setting, outcomes),
            *sick_hearts.unfamiliar_device(setting),
            *no_heart.study(setting),
            *pass_rates.study(setting, outcomes),
            *sick_hearts.study(setting, outcomes),
            *interference.study(setting),
            *noise.study(setting, outcomes),
            *worth.study(setting),
            *rhythm.study(setting),
            *quality.study(outcomes),
            *selection.study(setting),
            *ecg.study(setting),
            *rates.study(setting),
            *motion.study(setting),
        ],
    )


if __name__ == "__main__":
    main()

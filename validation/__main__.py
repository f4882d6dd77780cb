"""Measure a model and write its validation report: `python -m validation`."""

import argparse
import os
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from qgate.catalog.model_files import load_model, model_folder
from qgate.catalog.policy_files import load_policy
from validation.code_digest import GATE, code_digests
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

    # Only a whole run on the test split may stand as the released model's figures.
    official = (setting.split, setting.every) == ("test", 1)
    official &= setting.model.resolve() == model_folder()
    folder = RESULTS if official else Path("build/validation")
    report.write(folder)
    if official:
        write_between_marks(setting.model / "MODEL_CARD.md", report.as_markdown())
    print(report.as_markdown(), f"The whole report is {folder / 'report.html'}", sep="\n")


def measure(setting: Setting) -> Report:
    model = load_model(setting.model)
    outcomes = setting.each(assess_record, setting.hearts())
    return Report(
        model=f"{model.manifest.name} {model.manifest.version}",
        model_sha256=model.manifest.sha256,
        manifest_sha256=model.manifest_sha256,
        policy=load_policy().model_dump(),
        code=code_digests(GATE),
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

"""Measure live guidance, and write its figures: `python -m validation.studies.live`."""

import argparse
import os

from device_io.errors import InputError
from models import corpus
from qgate.catalog.model_files import load_model, model_folder
from validation.published import Results
from validation.setting import Setting
from validation.studies.live import cost, ending, steering


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.studies.live", description=__doc__)
    parser.add_argument("--split", choices=["validation", "test"], default="test")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--every", type=int, default=1, help="take one case in so many")
    options, folder = parser.parse_args(), model_folder()
    try:
        setting = Setting(data=corpus.data_folder(), model=folder, **vars(options))
    except InputError as error:
        parser.error(str(error))

    cases = f"one case in {setting.every} of " if setting.every > 1 else ""
    results = Results.of(
        load_model(folder),
        f"{cases}the {setting.split} split, under the `screening` policy",
        [*cost.study(setting), *steering.study(setting), *ending.study(setting)],
        behaviour=("screening", "live"),
    )
    results.publish("live", "live-guidance.md")
    print(results.as_markdown())


if __name__ == "__main__":
    main()

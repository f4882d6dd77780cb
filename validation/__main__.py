"""Measure a model and write its validation report: `python -m validation`."""

import argparse
import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from pydantic import TypeAdapter

from device_io.errors import InputError
from models import corpus
from qgate.catalog.model_files import load_model, model_folder
from qgate.catalog.policy_files import load_policy
from validation.behaviour import kept
from validation.code_digest import DECIDING_CORE, code_digests
from validation.figures import Section
from validation.published import RESULTS, write_between_marks
from validation.report import Report, devices_table, figures_table
from validation.setting import Setting
from validation.studies import (
    altered,
    drowned,
    ecg,
    motion,
    no_heart,
    noise,
    pass_rates,
    quality,
    rates,
    remedies,
    segmentation,
    selection,
    worth,
)

STUDIES: dict[str, Callable[[Setting], Iterator[Section]]] = {
    "segmentation": segmentation.study,
    "no-heart": no_heart.study,
    "drowned": drowned.study,
    "clean": pass_rates.clean_takes,
    "groups": pass_rates.study,
    "altered": altered.single_conditions,
    "pairs": altered.pairs,
    "manikin": pass_rates.manikin,
    "one-good": no_heart.one_good_sensor,
    "remedies": remedies.study,
    "noise": noise.study,
    "worth": worth.study,
    "quality": quality.study,
    "selection": selection.study,
    "ecg": ecg.study,
    "rates": rates.study,
    "motion": motion.study,
}
_BUILD = Path("build/validation")
_SECTIONS = TypeAdapter(list[Section])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--split", choices=["validation", "test"], default="test")
    parser.add_argument("--model", type=model_folder, default=model_folder())
    parser.add_argument("--policy", default="screening", help="a name, or a TOML file")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--every", type=int, default=1, help="take one case in so many")
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="print these studies alone")
    parser.add_argument(
        "--unpaired", dest="paired", action="store_false", help="leave out the previous release"
    )
    try:
        options = vars(parser.parse_args())
        only = options.pop("only")
        setting = Setting(data=corpus.data_folder(), **options)
        if only:
            _print_studies(setting, only)
            return
        report = measure(setting)
    except InputError as error:
        parser.error(str(error))

    official = _is_official(setting)
    folder = RESULTS if official else _BUILD
    report.write(folder)
    if official:
        kept.keep_beside(folder / "report.json")
        write_between_marks(setting.model / "MODEL_CARD.md", report.as_markdown())
    print(report.as_markdown(), f"The whole report is {folder / 'report.html'}", sep="\n")


def _is_official(setting: Setting) -> bool:
    """Only a whole run on the test split may stand as the released model's figures."""
    is_whole = (setting.split, setting.every, setting.policy) == ("test", 1, "screening")
    return is_whole and setting.paired and setting.model.resolve() == model_folder()


def measure(setting: Setting) -> Report:
    model = load_model(setting.model)
    return Report(
        model=f"{model.manifest.name} {model.manifest.version}",
        model_sha256=model.manifest.sha256,
        manifest_sha256=model.manifest_sha256,
        policy=load_policy(setting.policy).model_dump(),
        code=code_digests(DECIDING_CORE),
        behaviour=kept.digests(("screening", "murmur")) if _is_official(setting) else {},
        split=setting.split,
        sections=[section for name in STUDIES for section in _kept_or_measured(setting, name)],
    )


def _print_studies(setting: Setting, names: Sequence[str]) -> None:
    for name in names:
        for section in _kept_or_measured(setting, name):
            others = (figure for figure in section.figures if not figure.device)
            print(f"## {section.title}\n", devices_table(section), figures_table(others), sep="\n")


def _kept_or_measured(setting: Setting, name: str) -> list[Section]:
    """Keep each finished study, so that a run which is cut short carries on where it stopped."""
    inputs = (
        (setting.data, setting.split, setting.every, setting.paired),
        load_model(setting.model).manifest_sha256,
        [load_policy(policy) for policy in (setting.policy, "murmur")],
        code_digests(DECIDING_CORE, "qgate/qualification", "device_io/simulator"),
        [inspect.getsource(sys.modules[module]) for module in _sources(name)],
    )
    path = _BUILD / "studies" / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()}.json"
    if not path.exists():
        started_s = sum(os.times()[:4])
        sections = list(STUDIES[name](setting))
        print(f"{name}: {sum(os.times()[:4]) - started_s:.0f} s of processor time", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".new").write_bytes(_SECTIONS.dump_json(sections))
        path.with_suffix(".new").replace(path)
    return _SECTIONS.validate_json(path.read_bytes())


def _sources(name: str) -> list[str]:
    shared = (f"validation.{module}" for module in ("figures", "material", "setting", "trials"))
    return [STUDIES[name].__module__, "models.corpus", "models.takes", *shared]


if __name__ == "__main__":
    main()

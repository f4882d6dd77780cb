"""What happens when the patient speaks or walks?"""

from collections.abc import Iterator

import soundfile

from validation.figures import Figure, Section
from validation.setting import Setting


def study(setting: Setting) -> Iterator[Section]:
    figures = []
    for path in sorted((setting.data / "motion").glob("*.flac")):
        found = setting.assess(*soundfile.read(path))
        verdict = f"fail: {', '.join(found.reasons)}" if found.reasons else "pass"
        snr = "" if found.snr_db is None else f", {found.snr_db:g} dB"
        label = path.stem.replace("_", " ").capitalize()
        figures.append(Figure(label=label, value=found.quality_score, basis=verdict + snr))
    yield Section(
        title="Sitting, speaking and walking",
        method="The quality score of one chest, heard by two devices that training never met. "
        "These recordings have no labels, so they illustrate and prove nothing.",
        figures=figures,
    )

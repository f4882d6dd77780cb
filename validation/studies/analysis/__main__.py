"""Measure references, intervals, maps and the bench: `python -m validation.studies.analysis`."""

import numpy as np

from models import corpus
from qgate.catalog.model_files import load_model
from validation.published import Results
from validation.studies.analysis import bench, intervals, maps, references
from validation.studies.analysis.cases import real_cases


def main() -> None:
    real, rngs = real_cases(corpus.data_folder()), iter(np.random.default_rng(10).spawn(4))
    sections = [
        references.real_ecg(real),
        references.simulated_pulse(next(rngs)),
        intervals.simulated(next(rngs)),
        intervals.real(real),
        maps.simulated(next(rngs)),
        bench.simulated(next(rngs)),
    ]
    conditions = f"{len(real)} real records and in simulation"
    results = Results.of(
        load_model(), conditions, sections, behaviour=("screening", "timing", "tools")
    )
    results.publish("analysis", "analysis-figures.md")
    print(results.as_markdown())


if __name__ == "__main__":
    main()

"""Measure witnesses, intervals, maps and the bench: `python -m validation.analysis`."""

import numpy as np

from models import corpus
from qgate.catalog.model_files import load_model
from validation.analysis import bench, intervals, maps, witnesses
from validation.analysis.cases import real_cases
from validation.published import Results


def main() -> None:
    real, rngs = real_cases(corpus.data_folder()), iter(np.random.default_rng(10).spawn(4))
    sections = [
        witnesses.real_ecg(real),
        witnesses.simulated_pulse(next(rngs)),
        intervals.simulated(next(rngs)),
        intervals.real(real),
        maps.simulated(next(rngs)),
        bench.simulated(next(rngs)),
    ]
    results = Results.of(load_model(), f"{len(real)} real records and in simulation", sections)
    results.publish("analysis", "analysis-figures.md")
    print(results.as_markdown())


if __name__ == "__main__":
    main()

"""How the SNR came about. Every curve is the gate's own."""

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from qgate.gate.assessment import State
from qgate.gate.explanation import Explanation
from qgate.reports.plots.chart import Axis, Chart
from qgate.reports.wording import sentence, words

_RANGE_DB = 100
_POWER = "dB below the strongest"


def beats(explanation: Explanation, state: State) -> Markup:
    """One sound's aligned sections, on the scale of the louder sound."""
    peak = max(np.abs(explanation.sections[s]).max(initial=0) for s in ("s1", "s2"))
    sections = explanation.sections[state] / (peak or 1)
    ms = np.arange(sections.shape[1]) * 1000 / explanation.rate_hz
    chart = Chart(Axis("Milliseconds", 0, ms.max(initial=1)), Axis("Share of the peak", -1, 1))
    for section in sections:
        chart.line(ms, section, f"beat {state}")
    return chart.draw(f"{len(sections)} aligned sections of {words(state)}")


def psds(explanation: Explanation) -> Markup:
    chart = _chart(explanation)
    for state, psd in explanation.psd.items():
        chart.line(explanation.hz, _db(psd, explanation), state, sentence(words(state)))
    return chart.draw("Power spectral density of S1, systole, S2 and diastole")


def gap(explanation: Explanation) -> Markup:
    chart, hz = _chart(explanation), explanation.hz
    signal, noise = _db(explanation.signal, explanation), _db(explanation.noise, explanation)
    chart.area(hz, noise, signal, "gap", "The gap")
    chart.line(hz, signal, "first", "Signal")
    chart.line(hz, noise, "third", "Noise")
    return chart.draw("Signal and noise at each frequency, and the gap between them")


def _chart(explanation: Explanation) -> Chart:
    curves = [*explanation.psd.values(), explanation.signal, explanation.noise]
    return Chart(
        Axis.around("Hertz", explanation.hz),
        Axis.around(_POWER, np.r_[0, _db(np.concatenate(curves), explanation)]),
    )


def _db(power: NDArray[np.floating], explanation: Explanation) -> NDArray[np.float64]:
    share = power / (np.nanmax(explanation.signal) or 1)
    return np.asarray(10 * np.log10(np.maximum(share, 10 ** (-_RANGE_DB / 10))))

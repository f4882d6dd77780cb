import numpy as np
import pytest
import soundfile
from scipy import signal

import qgate
from qgate.qualification import sounds
from qgate.qualification.alterations import Alteration, pairs_of_conditions
from qgate.qualification.challenges import Altered, Original, SoundOver

pytestmark = pytest.mark.requirement("QUAL-002")


@pytest.fixture(scope="module")
def heart():
    take = qgate.simulate(qgate.Scene(background=0.005))
    return Original("take", "person", take.recording.samples, segments=take.segments)


def band_power(samples):
    hz, psd = signal.periodogram(samples, 2000, axis=0)
    return psd[(hz >= 130) & (hz <= 520)].sum(axis=0)


def played(heart, **change):
    take = Altered(Alteration(**change))(heart, np.random.default_rng(1))
    return take.recording.samples[:, 0], take.rate_bpm


def mean_beat(audio, rate_bpm):
    """The RMS through a beat, by milliseconds from the peak of the louder sound."""
    power = np.convolve(audio**2, np.hanning(80) / 40, "same")
    period = round(120_000 / rate_bpm)
    peaks = signal.find_peaks(power, distance=0.8 * period)[0][1:-2]
    return np.sqrt(np.mean([power[peak : peak + period : 2] for peak in peaks], axis=0))


def test_a_sound_lies_at_its_level_over_the_clearest_sensor(tmp_path):
    rng = np.random.default_rng(0)
    soundfile.write(tmp_path / "room.wav", rng.normal(0, 0.1, 20_000), 8000)
    hearts = rng.normal(size=(30_000, 3)) * [1, 0.1, 0]
    take = Original("take", "person", hearts, tuple(qgate.Channel(name=n) for n in "abc"))
    drowned = SoundOver({"room": [sounds.recorded(tmp_path / "room.wav")]}, 10)(take, rng)
    added = drowned.recording.samples - hearts
    clearest = (band_power(hearts) / band_power(added)).max()
    assert -10 * np.log10(clearest) == pytest.approx(10, abs=0.5)
    assert drowned.facts == {"sound": "room"}


@pytest.mark.parametrize("rate_bpm", [38, 135, 165])
def test_systole_shortens_as_the_rate_rises_and_s2_is_as_soft_as_asked(heart, rate_bpm):
    audio, true_bpm = played(heart, rate_bpm=rate_bpm, s2_over_s1_db=-20)
    assert true_bpm == pytest.approx(rate_bpm, rel=0.03)
    beat = mean_beat(audio, rate_bpm)
    s2_ms = 120 + beat[120:-100].argmax()
    assert s2_ms == pytest.approx(430 - 1.4 * rate_bpm, abs=25)
    assert 20 * np.log10(beat[s2_ms] / beat[0]) == pytest.approx(-20, abs=3)
    assert beat[s2_ms] > 2 * beat.min()


@pytest.mark.parametrize(("murmur", "louder_ms"), [("ejection", 150), ("diastolic", 450)])
def test_a_murmur_fills_its_own_part_of_the_beat(heart, murmur, louder_ms):
    audio, _ = played(heart, rate_bpm=70, murmur=murmur, s2_over_s1_db=-6)
    plain, _ = played(heart, rate_bpm=70, s2_over_s1_db=-6)
    power = np.convolve(plain**2, np.hanning(80), "same")
    s1s = signal.find_peaks(power, distance=1400)[0][1:-2]
    rms = {ms: np.std([audio[at + 2 * ms :][:80] for at in s1s]) for ms in (150, 450)}
    assert rms[louder_ms] > 5 * rms[600 - louder_ms]


def test_every_pair_of_conditions_gives_a_take_and_a_heart_with_no_beats_gives_none(heart):
    rng = np.random.default_rng(0)
    for pair in pairs_of_conditions().values():
        samples = Altered(pair)(heart, rng).recording.samples
        assert samples.shape == (30_000, 1)
        assert np.isfinite(samples).all()
    assert Altered(Alteration())(Original("take", "person", heart.samples), rng) is None

import threading

import numpy as np
import pytest

from device_io.drivers import find_driver
from device_io.profiles import load_profile
from tests.drivers.rigs.sound_card import SoundCard

pytestmark = pytest.mark.requirement("DEV-001")


def test_portaudio_is_not_restarted_under_a_stream_that_is_being_opened(set_up, monkeypatch):
    set_up(SoundCard).play(np.zeros((100, 1)))
    profile = load_profile("audio")
    driver = find_driver(profile)
    library, restarts = driver.sounddevice, []
    other_take = threading.Thread(target=driver.probe, args=[profile])

    class Interrupted(library.InputStream):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            monkeypatch.setattr(library, "_terminate", lambda: restarts.append("terminate"))
            monkeypatch.setattr(library, "_initialize", lambda: None)
            other_take.start()
            other_take.join(0.3)

    monkeypatch.setattr(library, "InputStream", Interrupted)
    with driver.connect(profile):
        other_take.join()
    assert restarts == []

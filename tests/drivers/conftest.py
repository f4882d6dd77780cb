import os

import pytest

from tests.drivers.rigs.ring import RingRig
from tests.drivers.rigs.serial_board import Board
from tests.drivers.rigs.sound_card import SoundCard


@pytest.fixture
def set_up(monkeypatch, tmp_path):
    """Makes a stand-in device of the given class, and takes it down after the test."""
    rigs = []

    def make(kind, **options):
        if issubclass(kind, Board) and os.name != "posix":
            pytest.skip("needs a pseudo-terminal")
        arguments = {RingRig: (monkeypatch,), SoundCard: (monkeypatch, tmp_path)}.get(kind, ())
        rigs.append(kind(*arguments, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()

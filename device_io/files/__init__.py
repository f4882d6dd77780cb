"""Recordings from files, recognised by their content."""

from device_io.files.folders import find_recordings
from device_io.files.reading import read_recording

__all__ = ["find_recordings", "read_recording"]

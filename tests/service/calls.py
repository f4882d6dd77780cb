"""Simulated recordings, and the small steps that many tests take."""

import io
import json
import random
import secrets
import time
from functools import cache

import soundfile

from device_io.simulator import Scene, simulate
from tests.evidence.clinic import entries

STREAM = {"rate_hz": 2000, "channel_count": 1, "encoding": "f32le"}


@cache
def heart(duration_s=11):
    return simulate(Scene(duration_s=duration_s)).recording.samples


def wav(samples, rate_hz=2000):
    file = io.BytesIO()
    soundfile.write(file, samples, rate_hz, format="WAV")
    return file.getvalue()


def raw(samples):
    return samples.astype("<f4").tobytes()


def good():
    return wav(heart())


def poor():
    return wav(simulate(Scene(duration_s=2, heart=None)).recording.samples)


def own(content, *labels):
    """The same sound at a volume that depends on the labels, so that it is no duplicate."""
    samples, rate_hz = soundfile.read(io.BytesIO(content))
    return wav(samples * random.Random(str(labels)).uniform(0.5, 1), rate_hz)


def fresh():
    """A subject or a key that no other test of a shared daemon has used."""
    return secrets.token_hex(6)


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refusal(response):
    assert response.headers["content-type"] == "application/problem+json", response.text
    problem = response.json()
    assert problem["status"] == response.status_code
    assert problem["detail"]
    return response.status_code, problem["code"]


def upload(client, content=None, key=None, **query):
    headers = {"Idempotency-Key": key} if key else {}
    body = poor() if content is None else content
    return client.post("assessments", params=query, content=body, headers=headers)


def push(client, take, piece, offset=0):
    return client.post(f"takes/{take['id']}/samples", params={"offset": offset}, content=piece)


def events(client, take):
    with client.stream("GET", f"takes/{take['id']}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in filter(None, stream.iter_lines()):
            yield json.loads(line.removeprefix("data: "))


def ending(client, take):
    return ok(client.get(f"takes/{take['id']}", params={"wait": True}))


def logged(daemon, subject):
    return [
        (entry.kind, entry.predicate.get("details"))
        for entry in entries(daemon.state, subject=subject)
    ]


def eventually(condition, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return value

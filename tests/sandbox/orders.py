"""Giving a rogue worker something to do, and hearing how it went."""

import time

HANG = "import time; time.sleep(600)"
PATIENCE_S = 120


def order(workers, code):
    return workers.assess_file(code.encode())


def outcome(future):
    return future.exception(PATIENCE_S).code


def said(workers, code):
    error = order(workers, code).exception(PATIENCE_S)
    assert error.code == "done", error
    return error.message


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)

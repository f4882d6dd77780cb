"""A worker that a file has taken over: confined as any other, it runs each upload as Python."""

import sys
from types import SimpleNamespace


class Jobs:
    def __init__(self, setup, scratch):
        if "cannot start" in QUIRKS:
            raise RuntimeError("no model")

    def run(self, job, payload):
        from device_io.errors import InputError

        if job.kind != "file":
            raise InputError("done", job.kind)
        names = {"job": job}
        exec(bytes(payload), names)
        if "answer" in names:
            return names["answer"]
        raise InputError("done", str(names.get("said")))


if __name__ == "__main__":
    QUIRKS = sys.argv.pop(1).split(",")
    for quirk in QUIRKS:
        if quirk.startswith("without "):
            sys.modules[quirk.removeprefix("without ")] = None
    sys.modules["qgate.service.sandbox.jobs"] = SimpleNamespace(Jobs=Jobs)

    from qgate.service.sandbox.__main__ import main

    main()

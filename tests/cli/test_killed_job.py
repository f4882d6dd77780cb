import os

import pytest

from device_io.errors import CodedError
from qgate.cli.batch import FileCheck, run
from qgate.cli.verdicts import Assessor

pytestmark = pytest.mark.requirement("CLI-002")


class Doomed(FileCheck):
    def __call__(self, sources):
        os._exit(9)  # As when the system runs out of memory.


def test_a_job_that_is_killed_is_reported_with_its_remedy():
    check = Doomed(Assessor.prepare("screening", None), None, None, None)
    with pytest.raises(CodedError, match="fewer --jobs") as caught:
        list(run(check, ["."], [("a.wav",), ("b.wav",)], jobs=2))
    assert caught.value.code == "worker_died"

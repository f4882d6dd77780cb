"""What a site may choose about its workers."""

from pydantic import Field

from device_io.frozen import Frozen


class SandboxSettings(Frozen):
    workers: int = Field(default=1, ge=1, le=64)
    """How many uploads are analysed at once. One more worker stands by during live takes."""
    queue: int = Field(default=64, ge=1, le=10_000)
    """How many jobs may wait for a worker before the next is refused."""
    memory_mb: int = Field(default=4096, ge=1024, le=2**20)
    """The address space of each worker."""
    timeout_s: float = Field(default=120, gt=0, le=3600)
    """How long a worker may take over one job."""
    required: bool = False
    """Refuse to start unless every part of the sandbox is in force."""

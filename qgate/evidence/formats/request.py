"""The mark of a request that may be retried.

It is signed inside the entry that the request made, so no crash can keep one without the other.
"""

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Hex32


class RequestMark(Frozen):
    key_sha256: Hex32
    """Of the caller's name and idempotency key. No two entries of a log share it."""
    content_sha256: Hex32
    """Of what was asked, to tell a retry from another request under the same key."""

"""Random choices that depend on what they are for, and not on the order of the work."""

import hashlib
import json


def keyed_number(*key: str | int) -> int:
    """A 256-bit number that is the same for the same key, on any machine and in any release."""
    return int.from_bytes(hashlib.sha256(json.dumps(key).encode()).digest())

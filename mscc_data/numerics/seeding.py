"""Pseudo-random numbers that are computed from a key, such as a seed and a scene's name.

Unlike draws from a shared generator, these numbers do not depend on the order of the work.
"""

import hashlib
import json


def hash_to_integer(*key: str | int) -> int:
    """Hash a key to a 256-bit integer, which is the same on every machine and in every release."""
    digest = hashlib.sha256(json.dumps(key).encode()).digest()
    return int.from_bytes(digest)

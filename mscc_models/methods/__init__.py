"""The methods. A family is one file or folder; `registry` names its members, and nothing else does.

Each has a module `(rgb, ms) -> xyz or illuminant`, on batches (batch, channel, y, x) of 0..1.
"""

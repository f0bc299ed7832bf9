"""One module for each family of methods. Each is a module `(rgb, ms) -> xyz or illuminant`.

Inputs are batches (batch, channel, y, x) on the scale 0..1. `registry` names them.
"""

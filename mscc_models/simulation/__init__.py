"""Simulated captures for training, in torch.

`capture` records scenes as a sensor does. `illuminants` and `sensors` draw what the scenes are
recorded under and with, and `measured_illuminants` gathers the real spectra that those draws start
from. `rng` and `curves` are the building blocks.
"""

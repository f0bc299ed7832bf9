"""Type aliases for the numpy arrays that mscc passes between functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FloatArray = NDArray[np.floating[Any]]
BoolArray = NDArray[np.bool_]

Codes = NDArray[np.uint16]
"""Quantised pixel values (digital numbers) of up to 16 bits."""

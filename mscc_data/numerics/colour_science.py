"""The one way in to colour-science, which is slow to import and changes global settings."""

import functools
import warnings
from typing import Any

import numpy as np


@functools.cache
def import_colour() -> Any:
    """The `colour` module, imported without its warnings or its change to numpy's printing."""
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        import colour
    return colour

"""A check that weights which compute with an MS sensor's curves expect a real sensor's response.

A real sensor integrates over each band. A store whose recipe samples the curves every 10 nm does
not, and a run that was trained on such a store keeps that store's response.
"""

import numpy as np
from torch import Tensor

from mscc_data.imaging.formation import integrated_sensitivities
from mscc_models.methods.model import Model

_MAX_GAIN_ERROR = 0.05  # Of one channel's response to a flat spectrum, relative to the others'.


def sampled_response_caveats(model: Model) -> list[str]:
    """Return a warning if a channel of the model's MS curves is clearly off the real response."""
    curves = getattr(model.module, "sensor", None)
    if not (model.method.uses_curves and model.card and isinstance(curves, Tensor)):
        return []
    sensor = model.card.find_ms_sensor()
    if sensor is None or len(sensor.spectra.names) != len(curves):
        return []
    real_whites = integrated_sensitivities(sensor.spectra).sum(axis=1)
    gains = curves.cpu().numpy().sum(axis=1) / real_whites
    gain_error = np.abs(gains / np.median(gains) - 1).max()
    if gain_error <= _MAX_GAIN_ERROR:
        return []
    return [
        f"the weights of {model.name} take the curves of {sensor.name} at every 10 nm, which is up "
        f"to {gain_error:.0%} off a real channel's response. For real captures, train without a "
        "store, or on a store of the recipe `physical`"
    ]

"""ms-fit: learn only the light's spectrum, and fit each image's transform in closed form.

    MS image -> the light -> reflectances -> their RGB and XYZ -> a transform -> the RGB image

All but the first step follow from the curves, so one run serves every camera.
"""

from dataclasses import replace

from mscc_models.methods.method import Method

METHOD = Method(
    ".ms_fit.correction:MsFit",
    objective=".ms_fit.objective:LightObjective",
    defaults={
        "batch_size": 384,
        "learning_rate": 5e-3,
        "epochs": 24,
        "patience": 0,
        "val_samples": 16,
        "crop": 0,
    },
    anneals_by_step=True,
    sized_by=(),
    explain=".ms_fit.correction:explain",
    told=".ms_fit.correction:told",
    uses_curves=True,
)
LOCAL = replace(METHOD, arguments={"cells": 8}, trained_as="ms-fit")

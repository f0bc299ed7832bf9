"""ms-fit: learn only the illuminant's spectrum, and compute each image's transform from it.

    MS image -> illuminant -> reflectances -> their RGB and XYZ -> a matrix for the RGB image

Only the first step is learned. The others follow from the curves of the MS sensor and the camera,
so one run serves every camera. ms-fit-local uses the same weights, and estimates an illuminant and
a matrix for each of 8x8 cells of the image.

`correction` joins the steps, which are `pixels`, `estimator`, `wiener` and `matrix_fit`.
`objective` trains the estimator on `training_samples`.

The constants in this package are empirical settings of the method, and not physical constants,
unless a comment names a source. Trained weights depend on them.
"""

from dataclasses import replace

from mscc_models.methods.method import Method

METHOD = Method(
    ".ms_fit.correction:MsFit",
    objective=".ms_fit.objective:IlluminantObjective",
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
    told=".ms_fit.correction:correct_with_oracle",
    uses_curves=True,
)
LOCAL = replace(METHOD, arguments={"cells_per_side": 8}, trained_as="ms-fit")

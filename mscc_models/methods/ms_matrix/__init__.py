"""ms-matrix: one root-polynomial colour transform an image, from the MS image's pixels alone.

The network sees those pixels as an unordered set with the exposure divided out, and the transform
is homogeneous in RGB. So alignment cannot matter, and the result scales with the exposure.
"""

from mscc_models.methods.method import Method

METHOD = Method(
    ".ms_matrix.network:MsMatrix",
    objective=".ms_matrix.objective:MatrixObjective",
    defaults={
        "batch_size": 64,
        "learning_rate": 8e-3,
        "epochs": 60,
        "patience": 0,
        "val_samples": 256,
        "crop": 0,
    },
    anneals_by_step=True,
    sized_by=("ms",),
    explain=".ms_matrix.network:explain",
)

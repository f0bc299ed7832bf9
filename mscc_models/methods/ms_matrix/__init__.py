"""ms-matrix: one root-polynomial colour matrix for each image, from the MS image's pixels alone.

The network reads the MS pixels as an unordered set, with the exposure divided out, and the root
polynomial is proportional to the RGB. So the alignment of the two images cannot matter, and the
result scales with the exposure.

`network` has the module, and `objective` trains that module on the samples of `pixel_sets`.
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

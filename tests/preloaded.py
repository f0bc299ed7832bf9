"""What the server of `tests.commands` imports before it forks. Nothing here may start a thread."""

import gc
import importlib

from mscc_data.catalogue.curves import find_curves

for name in (
    *("dask.threaded", "h5py", "pytest", "scipy.ndimage", "tifffile"),
    *("matplotlib.figure", "onnxscript", "torch._dynamo"),
    *("mscc_data.jobs.render", "mscc_models.experiments", "tests.commands"),
):
    importlib.import_module(name)
find_curves("illuminants", "builtin-102")  # With it, colour-science.
gc.freeze()  # Or each process would copy every page that a collection looks at.

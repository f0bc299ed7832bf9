"""What the server of `tests.commands` imports before it forks. Nothing here may start a thread."""

import gc
import importlib

from mscc_data.numerics.colour_science import import_colour

for name in (
    *("h5py", "pytest", "scipy.ndimage", "tifffile"),
    *("matplotlib.figure", "onnxscript", "torch._dynamo"),
    *("mscc_data.jobs.render", "mscc_models.experiments.job", "tests.commands"),
):
    importlib.import_module(name)
import_colour()
gc.freeze()  # Or each process would copy every page that a collection looks at.

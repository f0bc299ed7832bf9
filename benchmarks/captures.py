"""A 12-megapixel raw file through ms-fit, against rawpy's own `postprocess` of that file."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rawpy

import mscc_data
import mscc_models
from benchmarks import measuring
from tests.dng import mosaic, write_dng

SIZE = measuring.workload((3000, 4000), smoke=(96, 128))
TILE = [[9, 11, 13, 14], [8, 10, 12, 14], [1, 3, 5, 7], [0, 2, 4, 6]]


def write_capture(scene, folder):
    """A scene, repeated to fill the frame, with noise and a few clipped highlights."""
    store = mscc_data.render(scene, folder / "store", builtin=True, illuminant_ids=0)
    sample = store.sample(store.scenes[0], "nikon-d5100", 0)
    random = np.random.default_rng(0)
    rgb = np.pad(sample.rgb, [(0, 0), *((0, side) for side in SIZE)], "symmetric")
    signal = 1.5 * rgb[:, : SIZE[0], : SIZE[1]].astype(np.float32)
    signal += np.sqrt(signal / 2 + 4) * random.standard_normal(signal.shape, np.float32)
    tags = {"Make": "Nikon", "Model": "D5100", "BlackLevel": 256, "ColorMatrix1": None}
    write_dng(folder / "shot.dng", (signal + 256).clip(0, 4095).astype(np.uint16), **tags)
    np.save(folder / "frame.npy", mosaic(sample.ms.repeat(18, 1).repeat(24, 2), TILE))
    return folder / "shot.dng", folder / "frame.npy"


def develop(path):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raw, frame = write_capture(parser.parse_args().scene, folder)
        run = folder / "run"
        mscc_models.train(None, "ms-fit", run, builtin=True, minutes=0.05)
        outputs = measuring.workload(("a.png", "a.jpg", "a.tif", "a.npy"), smoke=("a.jpg",))
        cases = [("ms-fit", name) for name in outputs]
        for method, output in [*cases, ("ms-fit-local", "a.png")]:
            files = raw, frame, folder / output
            given = {"weights": run, "method": method, "ms_mosaic": str(TILE)}
            ours, theirs = measuring.median_seconds(
                partial(mscc_models.predict, *files, **given), partial(develop, raw), repeats=5
            )
            options = (f"--{key.replace('_', '-')}={value}" for key, value in given.items())
            line = measuring.command("mscc-predict", raw, frame, "-o", files[2], *options)
            cost = measuring.run(line, memory=True)
            print(
                f"{method} to {output}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.2f} "
                f"times; the whole command {cost.seconds:.1f} s, {cost.peak_bytes / 1e6:.0f} MB"
            )


if __name__ == "__main__":
    main()

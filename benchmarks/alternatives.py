"""Other ways to make one shard of 102 images, on one core. Some need `pip install zarrs numba`."""

import argparse
import importlib.util
import tempfile
from pathlib import Path

import numpy as np
import tensorstore
import zarr
from numcodecs import blosc
from threadpoolctl import threadpool_limits

import mscc_data
from benchmarks import measuring
from mscc_data.files.local_files import LocalFiles
from mscc_data.imaging import formation
from mscc_data.store import shards


def writers(path, images):
    array = path / "rgb" / "canon-r5"
    spec = {"driver": "zarr3", "kvstore": f"file://{array}"}
    context = {"data_copy_concurrency": {"limit": 1}, "file_io_sync": False}
    target = tensorstore.open(spec | {"context": context}).result()
    yield "write: ours", lambda: shards.write_shard(LocalFiles(path), "shard", images)
    yield "write: TensorStore", lambda: target[0].write(images).result()
    pipelines = {
        "zarr": zarr.config.get("codec_pipeline.path"),
        "zarrs": "zarrs.ZarrsCodecPipeline",
    }
    for name, pipeline in pipelines.items():

        def write(pipeline=pipeline):
            with zarr.config.set({"codec_pipeline.path": pipeline, "threading.max_workers": 1}):
                zarr.open_array(array)[0] = images

        if importlib.util.find_spec(name):
            yield f"write: {name}", write


def codecs(images):
    for name, level in ((b"lz4", 1), (b"lz4", 5), (b"lz4", 9), (b"zstd", 1)):

        def compress(name=name, level=level):
            settings = name, level, blosc.BITSHUFFLE, shards.BLOSC_BLOCK_BYTES
            return sum(len(blosc.compress(image, *settings)) for image in images)

        yield f"codec: {name.decode()} {level}, {compress() / 1e6:.1f} MB", compress


def products(weights, cube, images):
    yield "product: ours", lambda: formation.form_codes(weights, cube, 4095, "floor", images)
    if importlib.util.find_spec("numba"):
        import numba

        @numba.njit(fastmath=True)
        def fused(weights, pixels, out):
            tile = np.empty((31, 128))
            total = np.empty(128)
            for start in range(0, pixels.shape[1], 128):
                tile[:] = pixels[:, start : start + 128]
                for row in range(len(weights)):
                    for pixel in range(128):
                        signal = 0.0
                        for band in range(31):
                            signal += weights[row, band] * tile[band, pixel]
                        total[pixel] = signal
                    for pixel in range(128):
                        out[row, start + pixel] = np.int32(total[pixel])

        flat = weights.reshape(-1, 31), cube.reshape(31, -1), images.reshape(306, -1)
        yield "product: numba", lambda: fused(*flat)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path, help="a CAVE scene")
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        path = Path(name, "s")
        store = mscc_data.render(parser.parse_args().scene, path, cameras=["canon-r5"])
        (scene,) = store.scenes
        weights = formation.exact_weights(store.response("rgb"), 4095, 1)
        images = np.array([store.read("rgb", scene, None, light) for light in store.illuminants])
        ways = dict(
            [
                *writers(path, images),
                *codecs(images),
                *products(weights, store.read("cube", scene), images),
            ]
        )
        for label, seconds in zip(
            ways, measuring.median_seconds(*ways.values(), repeats=3), strict=True
        ):
            print(f"{label}: {1e3 * seconds:.0f} ms")


if __name__ == "__main__":
    main()

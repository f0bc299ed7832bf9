"""Opening a store of 1,144 scenes, and the size of its page."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import mscc_data
from benchmarks import measuring
from mscc_data.catalogue.entries import default_names

SCENES = measuring.workload(1144, smoke=8)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    cubes = [
        mscc_data.read_scene(scene).cube for scene in sorted(parser.parse_args().cave.glob("*_ms"))
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # 256 pixels is the largest that the page shows, so larger scenes would not enlarge it.
        for number in range(SCENES):
            cube = np.roll(cubes[number % len(cubes)][:, ::2, ::2], number // len(cubes), axis=2)
            np.save(folder / f"{number}.npy", (cube * 65535).astype(np.uint16))
        options = {"cameras": ["canon-r5"], "illuminant_ids": range(0, 102, 17), "compact": True}
        store = folder / "store"
        mscc_data.render(folder, store, **options)
        mscc_data.render(store, store, cameras=default_names("camera", builtin=False))
        mscc_data.split(store)
        for label, job in (
            ("open", mscc_data.open),
            ("report", lambda s: mscc_data.report(s, folder / "page")),
        ):
            start = time.perf_counter()
            job(store)
            print(f"{label}: {time.perf_counter() - start:.2f} s")
        print(f"the page: {(folder / 'page').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()

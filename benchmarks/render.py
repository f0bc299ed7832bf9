"""`render` against the baseline in time and bytes, with the floor that its bare steps set."""

import argparse
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mscc_data
from benchmarks import baseline, measuring
from mscc_data.imaging import formation
from mscc_data.store import shards


def render(cave, output, *options):
    return measuring.run(measuring.command("mscc-data", "render", cave, "-o", output, *options))


def without_digest(cave, folder):
    """Median seconds of whole commands that make a compact store without a digest."""
    lights = mscc_data.open(folder / "compact").illuminant_spectra
    shares = np.random.default_rng(0).dirichlet(np.full(102, 0.05), 1000)
    table = np.vstack([lights.wavelengths, shares @ lights.values]).T
    many = folder / "blends.csv"
    np.savetxt(many, table, "%.6g", ",")

    def command(source, *options):
        def run():
            shutil.rmtree(folder / "quick", ignore_errors=True)
            render(source, folder / "quick", "--compact", "--no-digest", *options)

        return run

    commands = {
        "102 lights": command(cave),
        "1,000 lights": command(cave, "--illuminants", many),
        "1,000 lights, from a store": command(folder / "compact", "--illuminants", many),
    }
    return dict(zip(commands, measuring.median_seconds(*commands.values(), repeats=3), strict=True))


def floor(store, folder):
    """Seconds a scene for the RGB images' product, codec and write alone, on two cores."""
    folder.mkdir()

    def steps(scene, camera):
        cube = store.read("cube", scene)
        images = np.ones((34, 3, *store.size), np.uint16)
        weights = formation.exact_weights(store.response("rgb", camera), 4095, 1)
        seconds = 0
        for start in range(0, len(weights), len(images)):
            times = [time.perf_counter()]
            formation.form_codes(weights[start : start + len(images)], cube, 4095, "floor", images)
            times.append(time.perf_counter())
            chunks = [shards.compress(image) for image in images]
            times.append(time.perf_counter())
            with (folder / f"{scene}-{camera}").open("ab") as file:
                file.writelines(chunks)
            seconds += np.diff([*times, time.perf_counter()])
        return seconds

    tasks = [(scene, camera) for scene in store.scenes for camera in store.cameras]
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        seconds = sum(pool.map(lambda task: steps(*task), tasks))
    shutil.rmtree(folder)
    return seconds / 2 / len(store.scenes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("--ram-disk", type=Path, help="a folder in memory, to time as well")
    arguments = parser.parse_args()
    cave = arguments.cave
    scenes = sorted(cave.glob("*_ms"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        count = len(scenes)
        times = {"render --compact": render(cave, folder / "compact", "--compact").seconds / count}
        quick = without_digest(cave, folder)
        times["render --compact --no-digest"] = quick["102 lights"] / count
        baseline.save_curves(folder / "compact", folder / "curves.npz")
        line = [sys.executable, "-m", "benchmarks.baseline", folder / "curves.npz", folder / "png"]
        one = measuring.run([*line, *scenes[:2]]).seconds / 2
        halves = [*line, *scenes[2::2]], [*line, *scenes[3::2]]
        two = measuring.run(*halves, env={"OMP_NUM_THREADS": "1"}).seconds / (count - 2)
        theirs = measuring.folder_bytes(folder / "png")
        shutil.rmtree(folder / "png")
        wholes = []
        floors = []
        rounds = measuring.workload(3, smoke=1)
        for _ in range(rounds):  # In turns, so that a busy moment hits both alike.
            wholes.append(render(cave, folder / "full").seconds / count)
            full, compact = (measuring.folder_bytes(folder / kind) for kind in ("full", "compact"))
            shutil.rmtree(folder / "full")
            floors.append(floor(mscc_data.open(folder / "compact"), folder / "floor"))
        product, codec, write = np.median(floors, axis=0)
        times |= {"render": np.median(wholes), "the floor": product + codec + write}
    if arguments.ram_disk:
        with tempfile.TemporaryDirectory(dir=arguments.ram_disk) as name:
            times["render to a RAM disk"] = render(cave, Path(name, "full")).seconds / count
    print(f"baseline: {one:.1f} s a scene in one process, {two:.1f} s in two")
    for label, seconds in times.items():
        print(f"{label}: {seconds:.2f} s, {one / seconds:.1f} and {two / seconds:.1f} times faster")
    for label, seconds in quick.items():
        print(f"--no-digest, {label}: {seconds:.2f} s, {seconds / quick['102 lights']:.2f} times")
    print(f"render takes {times['render'] / times['the floor']:.2f} times its floor")
    print(f"the floor's parts: product {product:.2f} s, codec {codec:.2f} s, write {write:.2f} s")
    print(f"baseline: {theirs / 1e6:.0f} MB; full: {full / theirs:.3f} times that")
    print(f"compact: {compact / 1e6:.0f} MB, {theirs / compact:.1f} times smaller")


if __name__ == "__main__":
    main()

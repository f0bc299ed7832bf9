"""ms-fit against ms-matrix and cmKAN, on held scenes under held lights. It resumes.

Every run trains on one store of CAVE scenes. Its lights are `sfu-102`, of which every fifth is
held, and real lamps and daylights, all held. ms-fit is scored for a camera that it was not told of.
Each run has one core, and `--jobs` of them go side by side.
"""

import argparse
import csv
import json
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import mscc_data
from benchmarks import measuring
from mscc_data.catalogue.curves import find_curves
from mscc_data.spectra import GRID
from mscc_models.evaluation.intervals import difference_interval

TRAINED, SCORED = "canon-r5", "google-pixel-3"
SENSORS = ("spectricity-s1", "as7343")
HOUSEHOLD = ("led", "fluorescent", "incandescent")
PAPERS, LAMPS, DAYLIGHTS = 102, 24, 4
ONE_IN = 3  # Of the seen lights of `sfu-102`, so many are scored.
PAIRS = ("ms-fit", "cmkan-light"), ("ms-fit", "ms-matrix"), ("ms-fit-local", "ms-fit")
COMPACT = {"compact": True, "digest": False}


def run_all(lines, jobs):
    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(lambda line: measuring.run(line, env={"OMP_NUM_THREADS": "1"}), lines))


def write_lights(cave, folder):
    """`sfu-102`, then lamps and daylights of those that `world` holds back. A name gives a kind."""
    options = {"cameras": TRAINED, "illuminants": "world", **COMPACT}
    mscc_data.render(cave, folder / "world.zarr", **options)
    world = mscc_data.split(folder / "world.zarr", test=0.4, test_lights=0.2)
    rows, kinds = [], world.illuminant_kinds
    for wanted, count in ((HOUSEHOLD, LAMPS), (("daylight",), DAYLIGHTS)):
        own = [row for row in world.held_illuminants if kinds[row] in wanted]
        rows += [own[place * len(own) // count] for place in range(count)]
    papers = find_curves("illuminants", "sfu-102").spectra.at(GRID).values
    # `split` holds by kind, so the held fifth needs one, true or not.
    names = [f"sfu-{id}" + " daylight" * (id % 5 == 2) for id in range(PAPERS)]
    names += [f"world-{row} {kinds[row]}" for row in rows]
    table = np.c_[GRID, papers.T, world.illuminant_spectra.values[rows].T]
    np.savetxt(folder / "lights.csv", table, "%.9g", ",", header=",".join(["nm", *names]))
    return world.splits


def tested(cave, splits):
    return [path for path in sorted(cave.iterdir()) if path.name.startswith(splits["test"])]


def make_stores(scenes, splits, sensor, folder):
    """The store to train on, and by condition and set of scenes those to score."""
    lights = {"illuminants": folder.parent / "lights.csv", "ms_sensor": sensor, **COMPACT}
    folder.mkdir(exist_ok=True)
    for split, names in splits.items():
        (folder / f"{split}.txt").write_text("\n".join(names))
    mscc_data.render(scenes["cave"], folder / "train.zarr", cameras=[TRAINED, SCORED], **lights)
    held_kinds = ",".join([*HOUSEHOLD, "daylight"])
    store = mscc_data.split(folder / "train.zarr", lists=folder, test_lights=held_kinds)
    held = [id for id in store.held_illuminants if id < PAPERS]
    (folder / "mixed.toml").write_text("mixed_light = true\n")
    ids = {
        "sfu-102, seen": [id for id in range(PAPERS) if id not in held][::ONE_IN],
        "sfu-102, held": held,
        "lamps": range(PAPERS, PAPERS + LAMPS),
        "lamp and daylight": [*range(PAPERS, PAPERS + LAMPS, 3), *store.illuminants[-DAYLIGHTS:]],
    }
    stores = {}
    for condition, own in ids.items():
        recipe = folder / "mixed.toml" if " and " in condition else None
        for name, paths in (
            ("cave", tested(scenes["cave"], splits)),
            ("portraits", scenes["portraits"]),
        ):
            path = stores[condition, name] = folder / f"{condition}, {name}.zarr"
            # At the size of the released weights.
            shape = {"size": (512, 512), "fit": "resize", "recipe": recipe}
            mscc_data.render(paths, path, cameras=SCORED, illuminant_ids=own, **lights, **shape)
    return stores


def trainings(folder, sensor, minutes, seeds):
    """The command lines that train; and the weights that they give, by method."""
    plans = [("ms-fit", TRAINED, seed) for seed in range(seeds)] + [("ms-matrix", SCORED, 0)]
    lines, weights = [], defaultdict(list)
    if sensor == SENSORS[0]:
        weights["cmkan-light"].append("released")
    else:
        plans.append(("cmkan-light", SCORED, 0))
    for method, camera, seed in plans:
        weights[method].append(run := folder / f"{method}-{seed}")
        line = ("--method", method, "--camera", camera, "--seed", seed, "--minutes", minutes)
        lines.append(measuring.command("mscc-train", folder / "train.zarr", *line, "-o", run))
    return lines, weights


def evaluations(stores, weights):
    """The command lines for the stores that have no scores yet."""
    options = [part for own in weights.values() for source in own for part in ("--weights", source)]
    options += ["--split", "all", "--method", *weights, "ms-fit-local"]
    return [
        measuring.command("mscc-eval", store, *options, "-o", store.with_suffix(""))
        for store in stores
        if not (store.with_suffix("") / "comparison.png").exists()
    ]


def scores(store):
    """By method, the scores (run, sample); and each sample's scene."""
    opened, found, scenes = mscc_data.open(store), defaultdict(lambda: defaultdict(list)), {}
    with (store.with_suffix("") / "samples.csv").open() as file:
        for row in csv.DictReader(file):
            sample = row["scene"], int(row["illuminant"])
            lights = sample[1], opened.draws(*sample).second_illuminant
            if not opened.is_mixed or sum(id >= PAPERS + LAMPS for id in lights) == 1:
                method, scenes[sample] = row["method"].partition(" (")[0], sample[0]
                found[method][row["method"]].append(float(row["delta_e00"]))
                if method == "ms-fit":
                    found["told the light"][row["method"]].append(float(row["told_delta_e00"]))
    groups = np.unique(list(scenes.values()), return_inverse=True)[1]
    return {method: np.array(list(runs.values())) for method, runs in found.items()}, groups


def together(parts):
    """The `scores` of several sets of scenes as those of one."""
    found = {method: np.hstack([own[method] for own, _ in parts]) for method in parts[0][0]}
    firsts = np.cumsum([0, *(groups.max() + 1 for _, groups in parts)])
    return found, np.concatenate([g + first for (_, g), first in zip(parts, firsts, strict=False)])


def report(title, found, groups):
    print(f"\n{title}: {len(groups)} samples")
    for method, runs in found.items():
        print(f"  {method:15}{runs.mean():6.2f}", *(f"{m:.2f}" for m in runs.mean(1)))
    for ours, theirs in PAIRS:
        first, second = found[ours].mean(0), found[theirs].mean(0)
        low, high = difference_interval(first - second, second, groups)
        ratio, step = first.mean() / second.mean(), (first - second).mean()
        print(
            f"  {ours} against {theirs}: {ratio:.2f} times, {step:+.2f} ({low:+.2f} to {high:+.2f})"
        )


def elsewhere(scenes, sensor, folder, run):
    """One run on the paper's cameras, and on other kinds of store, under the held lamps."""
    lamps = {"illuminant_ids": range(PAPERS, PAPERS + LAMPS, 3), "ms_sensor": sensor, **COMPACT}
    lamps["illuminants"] = folder.parent / "lights.csv"
    cameras = ["canon-r5", "nikon-zf", "sony-alpha-9-iii", "google-pixel-3", "iphone-xs-max"]
    cameras += ["huawei-mate-20-pro", "samsung-galaxy-note-9"]
    (folder / "shifted.toml").write_text("ms_shift = 3.0\n")
    cases = {
        "cameras": ({"cameras": cameras}, []),
        "misaligned": ({"cameras": SCORED}, ["--misaligned"]),
        "phone": (
            {"cameras": SCORED, "recipe": "phone"},
            ["--method", "ms-fit", "true-illuminant"],
        ),
        "shifted": ({"cameras": SCORED, "recipe": folder / "shifted.toml"}, []),
    }
    for name, (options, flags) in cases.items():
        mscc_data.render(scenes, store := folder / f"{name}.zarr", **options, **lamps)
        if "--misaligned" in flags:
            mscc_data.misalign(store)
        line = (store, "--split", "all", "--weights", run, *flags, "-o", folder / name)
        measuring.run(measuring.command("mscc-eval", *line))
        for row in json.loads((folder / name / "summary.json").read_text())["results"]:
            print(f"{name}, {row['camera']}, {row['label']}: {row['delta_e00']['mean']:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("portraits", type=Path, help="scenes of another instrument")
    parser.add_argument("folder", type=Path, help="for stores, runs and scores")
    parser.add_argument("--minutes", type=float, default=15, help="for each training")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--sensor", action="append", choices=SENSORS)
    given = parser.parse_args()
    splits = write_lights(given.cave, given.folder)
    for sensor in given.sensor or SENSORS:
        stores = make_stores(vars(given), splits, sensor, given.folder / sensor)
        lines, weights = trainings(given.folder / sensor, sensor, given.minutes, given.seeds)
        run_all(lines, given.jobs)
        run_all(evaluations(stores.values(), weights), given.jobs)
        for condition in dict.fromkeys(condition for condition, _ in stores):
            sets = {name: scores(stores[condition, name]) for name in ("cave", "portraits")}
            for name, own in (sets | {"both": together(list(sets.values()))}).items():
                report(f"{sensor}, {condition}, {name}", *own)
        elsewhere(tested(given.cave, splits), sensor, given.folder / sensor, weights["ms-fit"][0])


if __name__ == "__main__":
    main()

"""ms-fit against ms-matrix and cmKAN, on test scenes under held-out illuminants.

Every run trains on one store of CAVE scenes. The store's illuminants are those of `sfu-102`, of
which every fifth is held out, and measured white lamps and daylights, which are all held out.
ms-fit is scored for a camera that it was not trained with.

Each run has one core, and `--jobs` runs go side by side. The same command resumes the benchmark.
"""

import argparse
import csv
import json
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mscc_data
from benchmarks import measuring
from mscc_data.catalogue.curves import find_curves
from mscc_data.spectra import GRID
from mscc_models.evaluation.intervals import difference_interval

TRAINING_CAMERA = "canon-r5"
TEST_CAMERA = "google-pixel-3"
PAPER_CAMERAS = (
    *("canon-r5", "nikon-zf", "sony-alpha-9-iii", "google-pixel-3", "iphone-xs-max"),
    *("huawei-mate-20-pro", "samsung-galaxy-note-9"),
)
PAPER_SENSOR = "spectricity-s1"
SENSORS = (PAPER_SENSOR, "as7343")
HOUSEHOLD_KINDS = ("led", "fluorescent", "incandescent")

# The illuminants' ids: first those of `sfu-102`, then the lamps, then the daylights.
SFU_IDS = range(102)
LAMP_IDS = range(SFU_IDS.stop, SFU_IDS.stop + 24)
DAYLIGHT_IDS = range(LAMP_IDS.stop, LAMP_IDS.stop + 4)
SUBSET_STEP = 3  # Where only some illuminants are scored, every third is.

MIXED_CONDITION = "lamp and daylight"
COMPARISONS = ("ms-fit", "cmkan-light"), ("ms-fit", "ms-matrix"), ("ms-fit-local", "ms-fit")
COMPACT = {"compact": True, "digest": False}
# The released weights were trained on images of this size.
TEST_SIZE = measuring.workload((512, 512), smoke=(32, 32))


class Scores(NamedTuple):
    """The Delta E00 of each method, shaped (run, sample), and each sample's scene index."""

    by_method: dict
    scene_indices: np.ndarray


def run_all(command_lines, jobs):
    def run(line):
        measuring.run(line, env={"OMP_NUM_THREADS": "1"})

    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(run, command_lines))


def write_illuminants(cave, folder):
    """Save `lights.csv`, with held-out lights of `measured-white`. Return the scenes' splits."""
    options = {"cameras": TRAINING_CAMERA, "illuminants": "measured-white", **COMPACT}
    mscc_data.render(cave, folder / "world.zarr", **options)
    world = mscc_data.split(folder / "world.zarr", test=0.4, test_lights=0.2)
    kinds = world.illuminant_kinds
    rows = []
    for wanted, count in ((HOUSEHOLD_KINDS, len(LAMP_IDS)), (("daylight",), len(DAYLIGHT_IDS))):
        candidates = [row for row in world.held_illuminants if kinds[row] in wanted]
        rows += [candidates[step * len(candidates) // count] for step in range(count)]

    # A curve's name gives its kind, and `split` holds out by kind. So the fifth of `sfu-102` that
    # is to be held out is called daylight, whatever it is.
    names = [f"sfu-{id} daylight" if id % 5 == 2 else f"sfu-{id}" for id in SFU_IDS]
    names += [f"world-{row} {kinds[row]}" for row in rows]
    sfu_spectra = find_curves("illuminants", "sfu-102").spectra.at(GRID).values
    table = np.c_[GRID, sfu_spectra.T, world.illuminant_spectra.values[rows].T]
    np.savetxt(folder / "lights.csv", table, "%.9g", ",", header=",".join(["nm", *names]))
    return world.splits


def render_options(sensor, folder):
    return {"illuminants": folder.parent / "lights.csv", "ms_sensor": sensor, **COMPACT}


def make_training_store(cave, splits, sensor, folder):
    folder.mkdir(exist_ok=True)
    for split, names in splits.items():
        (folder / f"{split}.txt").write_text("\n".join(names))
    path = folder / "train.zarr"
    cameras = [TRAINING_CAMERA, TEST_CAMERA]
    mscc_data.render(cave, path, cameras=cameras, **render_options(sensor, folder))
    held_kinds = ",".join([*HOUSEHOLD_KINDS, "daylight"])
    return mscc_data.split(path, lists=folder, test_lights=held_kinds)


def make_test_stores(scene_sets, training_store, sensor, folder):
    """Render the stores to score, and return their paths by condition and by set of scenes."""
    held_ids = [id for id in training_store.held_illuminants if id in SFU_IDS]
    seen_ids = [id for id in SFU_IDS if id not in held_ids]
    ids_by_condition = {
        "sfu-102, seen": seen_ids[::SUBSET_STEP],
        "sfu-102, held": held_ids,
        "lamps": LAMP_IDS,
        MIXED_CONDITION: [*LAMP_IDS[::SUBSET_STEP], *DAYLIGHT_IDS],
    }
    mixed_recipe = folder / "mixed.toml"
    mixed_recipe.write_text("mixed_light = true\n")
    stores = defaultdict(dict)
    for condition in measuring.workload(ids_by_condition, smoke=[MIXED_CONDITION]):
        for name, scenes in scene_sets.items():
            stores[condition][name] = folder / f"{condition}, {name}.zarr"
            mscc_data.render(
                scenes,
                stores[condition][name],
                cameras=TEST_CAMERA,
                illuminant_ids=ids_by_condition[condition],
                recipe=mixed_recipe if condition == MIXED_CONDITION else None,
                size=TEST_SIZE,
                fit="resize",
                **render_options(sensor, folder),
            )
    return stores


def plan_training(folder, sensor, minutes, seeds):
    """Return the command lines that train, and by method the weights that they give."""
    plans = [("ms-fit", TRAINING_CAMERA, seed) for seed in range(seeds)]
    plans.append(("ms-matrix", TEST_CAMERA, 0))
    weights = defaultdict(list)
    # Minutes of training leave cmKAN useless, so it takes part only with its released weights.
    if sensor == PAPER_SENSOR:
        weights["cmkan-light"].append("released")
    lines = []
    for method, camera, seed in plans:
        run = folder / f"{method}-{seed}"
        weights[method].append(run)
        options = ("--method", method, "--camera", camera, "--seed", seed, "--minutes", minutes)
        lines.append(measuring.command("mscc-train", folder / "train.zarr", *options, "-o", run))
    return lines, weights


def plan_scoring(stores, weights):
    """Return the command lines that score those stores which have no scores yet."""
    options = []
    for sources in weights.values():
        for source in sources:
            options += ["--weights", source]
    options += ["--split", "all", "--method", *weights, "ms-fit-local"]
    return [
        measuring.command("mscc-eval", store, *options, "-o", store.with_suffix(""))
        for store in stores
        if not (store.with_suffix("") / "comparison.png").exists()
    ]


def read_scores(path):
    """Read a store's scores. In mixed light, only samples with one lamp and one daylight count."""
    store = mscc_data.open(path)
    runs_by_method = defaultdict(lambda: defaultdict(list))
    scene_by_sample = {}
    with (path.with_suffix("") / "samples.csv").open() as file:
        for row in csv.DictReader(file):
            scene = row["scene"]
            first_id = int(row["illuminant"])
            second_id = store.draws(scene, first_id).second_illuminant
            if store.is_mixed and (first_id in DAYLIGHT_IDS) == (second_id in DAYLIGHT_IDS):
                continue
            scene_by_sample[scene, first_id] = scene
            label = row["method"]  # Such as "ms-fit (ms-fit-0)", if a method has several runs.
            method = label.partition(" (")[0]
            runs_by_method[method][label].append(float(row["delta_e00"]))
            if method == "ms-fit":
                runs_by_method["oracle illuminant"][label].append(float(row["told_delta_e00"]))
    by_method = {method: np.array(list(runs.values())) for method, runs in runs_by_method.items()}
    _, scene_indices = np.unique(list(scene_by_sample.values()), return_inverse=True)
    return Scores(by_method, scene_indices)


def pool(first, second):
    """Join the scores of two sets of scenes."""
    by_method = {
        method: np.hstack([runs, second.by_method[method]])
        for method, runs in first.by_method.items()
    }
    first_scene_count = first.scene_indices.max() + 1
    return Scores(by_method, np.r_[first.scene_indices, second.scene_indices + first_scene_count])


def print_scores(title, scores):
    print(f"\n{title}: {len(scores.scene_indices)} samples")
    for method, runs in scores.by_method.items():
        print(f"  {method:18}{runs.mean():6.2f}", *(f"{mean:.2f}" for mean in runs.mean(axis=1)))
    for method, baseline in COMPARISONS:
        if baseline not in scores.by_method:
            continue
        errors = scores.by_method[method].mean(axis=0)
        baseline_errors = scores.by_method[baseline].mean(axis=0)
        differences = errors - baseline_errors
        low, high = difference_interval(differences, baseline_errors, scores.scene_indices)
        ratio = errors.mean() / baseline_errors.mean()
        print(
            f"  {method} against {baseline}: {ratio:.2f} times, "
            f"{differences.mean():+.2f} ({low:+.2f} to {high:+.2f})"
        )


def print_ratios_by_lamp(paths):
    """Print ms-fit's error over cmKAN's, for each kind of lamp and for the single lamps."""
    store = mscc_data.open(paths[0])
    kind_by_id = dict(zip(store.illuminants, store.illuminant_kinds, strict=True))
    errors = defaultdict(list)
    for path in paths:
        with (path.with_suffix("") / "samples.csv").open() as file:
            for row in csv.DictReader(file):
                method = row["method"].partition(" (")[0]
                errors[method, int(row["illuminant"])].append(float(row["delta_e00"]))

    def ratio(ids):
        own, baseline = ([errors[method, id] for id in ids] for method in COMPARISONS[0])
        return np.mean(own) / np.mean(baseline)

    for kind in dict.fromkeys(kind_by_id.values()):
        ids = [id for id in kind_by_id if kind_by_id[id] == kind]
        print(f"ms-fit over cmKAN, {len(ids)} {kind}: {ratio(ids):.2f}")
    single_ratios = [ratio([id]) for id in kind_by_id]
    print(f"ms-fit over cmKAN, single lamps: {min(single_ratios):.2f} to {max(single_ratios):.2f}")


def print_other_conditions(scenes, sensor, folder, run):
    """Score one run under held-out lamps, on the paper's cameras and on other kinds of store."""
    (folder / "shifted.toml").write_text("ms_shift = 3.0\n")
    # By case: the options of `render`, and those of `mscc-eval`.
    cases = {
        "cameras": ({"cameras": PAPER_CAMERAS}, []),
        "misaligned": ({}, ["--misaligned"]),
        "phone": ({"recipe": "phone"}, ["--method", "ms-fit", "true-illuminant"]),
        "shifted": ({"recipe": folder / "shifted.toml"}, []),
    }
    common = {"cameras": TEST_CAMERA, "illuminant_ids": LAMP_IDS[::SUBSET_STEP]}
    for name in measuring.workload(cases, smoke=["misaligned"]):
        options, flags = cases[name]
        store = folder / f"{name}.zarr"
        mscc_data.render(scenes, store, **(common | options), **render_options(sensor, folder))
        if "--misaligned" in flags:
            mscc_data.misalign(store)
        arguments = (store, "--split", "all", "--weights", run, *flags, "-o", folder / name)
        measuring.run(measuring.command("mscc-eval", *arguments))
        for row in json.loads((folder / name / "summary.json").read_text())["results"]:
            print(f"{name}, {row['camera']}, {row['label']}: {row['delta_e00']['mean']:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cave", type=Path)
    parser.add_argument("portraits", type=Path, help="scenes of another instrument")
    parser.add_argument("folder", type=Path, help="for stores, runs and scores")
    parser.add_argument("--minutes", type=float, default=10, help="for each training")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--sensor", action="append", choices=SENSORS)
    arguments = parser.parse_args()

    splits = write_illuminants(arguments.cave, arguments.folder)
    cave_scenes = sorted(arguments.cave.iterdir())
    cave_test_scenes = [path for path in cave_scenes if path.name.startswith(splits["test"])]
    scene_sets = {"cave": cave_test_scenes, "portraits": arguments.portraits}
    for sensor in arguments.sensor or SENSORS:
        folder = arguments.folder / sensor
        training_store = make_training_store(arguments.cave, splits, sensor, folder)
        stores = make_test_stores(scene_sets, training_store, sensor, folder)
        lines, weights = plan_training(folder, sensor, arguments.minutes, arguments.seeds)
        run_all(lines, arguments.jobs)
        all_stores = [path for by_set in stores.values() for path in by_set.values()]
        run_all(plan_scoring(all_stores, weights), arguments.jobs)
        for condition, by_set in stores.items():
            scores = {name: read_scores(path) for name, path in by_set.items()}
            scores["both"] = pool(scores["cave"], scores["portraits"])
            for name in scores:
                print_scores(f"{sensor}, {condition}, {name}", scores[name])
        if sensor == PAPER_SENSOR and "lamps" in stores:
            print_ratios_by_lamp(list(stores["lamps"].values()))
        print_other_conditions(cave_test_scenes, sensor, folder, weights["ms-fit"][0])


if __name__ == "__main__":
    main()

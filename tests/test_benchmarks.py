"""Each benchmark runs to its end at a tiny size. `make smoke` runs these; nothing is timed."""

import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

import mscc_data

ROOT = Path(__file__).parents[1]

# By benchmark: its arguments, and some words of the last thing that it prints.
SMOKE_RUNS = {
    "alternatives": ("{cave}/scene-000_ms", "product: ours"),
    "busy_cpu": ("", "times slower"),
    "captures": ("{cave}/scene-000_ms", "ms-fit-local to a.png"),
    "crops": ("{store} released", "16 pixels, reference 4096"),
    "estimated_curves": ("{cave}", "real matrices, 1 cameras"),
    "growth": ("", "twins among blends of daylights"),
    "loading": ("{cave}", "compact, physical: whole"),
    "many_scenes": ("{cave}", "the page:"),
    "model_speed": ("", "mscc-predict, 12 megapixels"),
    "ms_fit": ("{cave} {cave} {folder} --minutes 0.02 --seeds 1 --sensor as7343", "misaligned, "),
    "reference_scores": ("{shared}/cave {shared}/golden/scores_canon-r5.csv", "clips"),
    "render": ("{cave}", "times smaller"),
    "scale": ("{cave}", "samples a second, "),
}


def test_every_benchmark_has_a_smoke_run():
    scripts = (ROOT / "benchmarks").glob("*.py")
    benchmarks = {path.stem for path in scripts if "\ndef main(" in path.read_text()}
    assert benchmarks == set(SMOKE_RUNS)


@pytest.fixture(scope="module")
def cave(tmp_path_factory):
    """Five small synthetic scenes, laid out as CAVE's are."""
    synthetic, folder = tmp_path_factory.mktemp("synthetic"), tmp_path_factory.mktemp("cave")
    mscc_data.synth(synthetic, scenes=5, size=(64, 64), seed=0)
    for path in synthetic.glob("*.h5"):
        name = f"{path.stem}_ms"
        (folder / name).mkdir()
        for band, image in enumerate(mscc_data.read_scene(path).cube, start=1):
            codes = np.rint(image.clip(0, 1) * 65535).astype(np.uint16)
            cv2.imwrite(str(folder / name / f"{name}_{band:02d}.png"), codes)
    return folder


@pytest.mark.smoke
@pytest.mark.parametrize("name", SMOKE_RUNS)
def test_a_benchmark_runs_to_its_end(name, shared, cave, tmp_path):
    template, last_words = SMOKE_RUNS[name]
    places = {"cave": cave, "shared": shared, "folder": tmp_path, "store": tmp_path / "store"}
    if "{store}" in template:
        mscc_data.render(cave, places["store"], cameras="canon-r5", illuminant_ids=0)
        mscc_data.split(places["store"])
    arguments = [word.format(**places) for word in template.split()]
    result = subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}", *arguments],
        cwd=ROOT,
        env=os.environ | {"MSCC_BENCHMARK_SMOKE": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert last_words in result.stdout

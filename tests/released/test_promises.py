"""Programs, stores and runs of every release keep working. `record.py` made what is compared."""

import json
import shutil
from pathlib import Path

import pytest

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_models.methods.ms_fit.correction import MsFit
from mscc_models.methods.registry import METHODS
from tests.cubes import snapshot
from tests.released import interface, record

STORED = Path(__file__).parents[1] / "stored"
RELEASES = sorted(path.parent for path in STORED.glob("*/written.zip"))
# These default to the store's own setting. Without one they have their released values, as
# `test_split.py` and `test_misalign.py` check.
DEFAULTS_FROM_THE_STORE = {
    "mscc_data.split": ("test", "val", "seed"),
    "mscc-data split": ("--test", "--val", "--seed"),
    "mscc_data.misalign": ("seed",),
    "mscc-data misalign": ("--seed",),
}


def expected_of(release):
    return json.loads((release / "expected.json").read_text())


def recorded(names, suffix=""):
    """Each release, with each of the names that it recorded. Later releases recorded more."""
    return [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in names
        if name + suffix in expected_of(release)
    ]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def expected(release):
    return expected_of(release)


@pytest.fixture
def written(release, tmp_path):
    shutil.unpack_archive(release / "written.zip", tmp_path)
    return tmp_path


def test_every_name_argument_and_flag_is_still_there(release, expected, written):
    released = json.loads((release / "interface.json").read_text())
    current = json.loads(json.dumps(interface.describe(written / "full")))
    expected_changes = {
        f"{name}: default of {argument} has changed"
        for name, arguments in DEFAULTS_FROM_THE_STORE.items()
        for argument in arguments
    }
    assert set(interface.breaks(released, current)) == expected_changes
    assert set(expected["methods"]) <= set(METHODS)


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("mscc_data.render", lambda now: now.pop("fit"), "has lost fit"),
        ("mscc_data.pull", lambda now: now["output"].update(place=2), "place of output"),
        ("mscc_data.split", lambda now: now["seed"].update(default="1"), "default of seed"),
        ("mscc-eval", lambda now: now["--split"]["choices"].pop(), "choices of --split"),
        ("mscc-train", lambda now: now.update(more={"required": True}), "now requires more"),
    ],
)
def test_a_break_would_be_noticed(release, name, change, fault):
    released, current = (json.loads((release / "interface.json").read_text()) for _ in range(2))
    change(current[name])
    (found,) = interface.breaks(released, current)
    assert fault in found


@pytest.mark.parametrize(("release", "name"), recorded(record.STORES))
def test_a_store_opens_whole_with_the_same_pixels(written, expected, name):
    assert record.store_facts(written / name) == expected[name]
    assert mscc_data.verify(written / name, pixels=True).digest == expected[name]["digest"]


@pytest.mark.parametrize(("release", "name"), recorded(record.STORES, " identity"))
def test_a_store_keeps_its_fingerprints_and_notes(written, expected, name):
    assert record.store_identity(written / name) == expected[f"{name} identity"]


@pytest.mark.parametrize(("release", "name"), recorded(["full", "compact", "mixed", "phone"]))
def test_the_same_cubes_render_to_the_same_digest(written, expected, name):
    is_compact = mscc_data.open(written / name).is_compact
    mscc_data.render(written / name, written / "again", compact=not is_compact)
    assert record.store_facts(written / "again") == expected[name]


@pytest.mark.parametrize(("release", "method"), recorded(record.SCORED, " scores"))
def test_a_method_scores_as_it_did(written, expected, method, release, monkeypatch):
    if release.name == "1a37b4d":
        # On a store integrated at 1 nm, that release gave the end bands their full width, and fed
        # the estimator unconverted pixels. With those two faults put back, nothing else may differ.
        monkeypatch.setattr("mscc_models.methods.rig.band_widths", lambda step_nm: 1.0)
        monkeypatch.setattr(MsFit, "match_channels", lambda module: None)
    found, before = record.scores_of(method, written, written / "out"), expected[f"{method} scores"]
    assert found.keys() == before.keys()
    for metric, scores in before.items():
        assert found[metric] == pytest.approx(scores, rel=1e-3), metric


@pytest.mark.parametrize(("release", "method"), recorded(record.RUNS))
def test_a_run_gives_the_same_output_and_is_known_as_finished(written, expected, method):
    assert record.output_of(method, written / method) == pytest.approx(expected[method], abs=1e-5)
    before = snapshot(written / method, "*.safetensors")
    mscc_models.train(written / "full", method, written / method, **record.RUNS[method])
    assert snapshot(written / method, "*.safetensors") == before


def test_a_stopped_run_resumes_to_the_weights_that_it_would_have_had(written, expected, caplog):
    caplog.set_level("INFO", "mscc")
    mscc_models.train(written / "full", "convmean", written / "stopped", **record.STOPPED)
    assert "Resuming at epoch 2" in caplog.text
    resumed = record.output_of("convmean", written / "stopped")
    assert resumed == pytest.approx(expected["whole"], abs=1e-5)


@pytest.mark.parametrize("release", [STORED / "2b63b95"], ids=["2b63b95"])
def test_a_run_without_fingerprints_is_compared_by_names_and_can_go_on(written):
    def warnings(store, run):
        output = written / f"{store}-{run}"
        summary = mscc_models.evaluate(
            written / store, [], output, weights=written / run, split="all"
        )
        return " ".join(summary["warnings"])

    assert "from an unfinished run" in warnings("full", "stopped")
    assert "recipe paper, not on physical" in warnings("compact", "cmkan-light")
    assert "may have had 2 of the scored" in warnings("imported", "cmkan-light")
    with pytest.raises(MsccError, match="other scenes or pixels"):
        mscc_models.train(written / "compact", "convmean", written / "stopped", **record.STOPPED)
    longer = record.RUNS["cmkan-light"] | {"epochs": 2}
    assert (
        mscc_models.train(written / "full", "cmkan-light", written / "cmkan-light", **longer)[
            "epochs"
        ]
        == 2
    )

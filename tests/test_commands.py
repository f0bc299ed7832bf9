"""What all commands have in common."""

import os
import pty
import subprocess
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import mscc_data
import mscc_models
from tests.commands import all_commands, command_line, refusal, run

COMMANDS = all_commands()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_every_option_shows_an_example_and_stays_light(name):
    result = run(*name.split(), "--help", env={"PYTHONPROFILEIMPORTTIME": 1}, cold=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()
    }
    assert "click" in imported
    assert not imported & {"torch", "colour", "dask", "numpy"}
    assert name in result.stdout.partition("Examples:")[2]
    assert all(option.help for option in COMMANDS[name].params if isinstance(option, click.Option))


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tiny_store):
    assert "Checking: 84 of 84 shards" in run("mscc-data", "verify", tiny_store).stderr
    screen, terminal = pty.openpty()
    line = command_line("mscc-data", "verify", tiny_store)
    subprocess.run(
        line,
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "━" in shown


def test_the_commands_work_from_a_cold_start(tiny_scenes, tmp_path):
    """The others are forked with their libraries imported, which could hide a missing import.

    `mscc-train` starts cold under torchrun.
    """
    options = ["--builtin", "--camera", "nikon-d5100", "--illuminant-ids", 0]
    result = run("mscc-data", "render", tiny_scenes, "-o", tmp_path / "s", *options, cold=True)
    assert "6 of 48x64" in result.stdout


def test_a_lone_string_stands_for_a_list_of_one(tiny_scenes, tiny_store, tmp_path):
    camera, places = "nikon-d5100", (tmp_path / str(number) for number in range(9))
    rendered = mscc_data.render(
        tiny_scenes, next(places), builtin=True, cameras=camera, illuminant_ids="17"
    )
    assert rendered.illuminants == (17,)
    pulled = mscc_data.pull(tiny_store, next(places), cameras=camera, splits="test")
    mscc_data.export_published(tiny_store, published := next(places), cameras=camera)
    imported = mscc_data.import_published(
        published, next(places), cameras=camera, illuminant_ids=17
    )
    assert rendered.cameras == pulled.cameras == imported.cameras == (camera,)
    assert "rgb" in mscc_models.StoreDataset(pulled, arrays="rgb")[0]
    summary = mscc_models.run_experiment(
        "aligned", tiny_store, next(places), cameras=camera, methods="grey-world"
    )
    assert [(row["method"], row["cameras"]) for row in summary["rows"]] == [
        ("grey-world", [camera])
    ]


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("convmean", ["--seed", 10**30], "`seed`"),
        ("convmean", ["--epochs", 10**400], "`epochs`"),
        ("convmean", ["--device", "meta"], 'the device "meta" cannot be used'),
        (
            "tests.models.own_methods:Greedy",
            [],
            "memory ran out. Free some memory, or lower --batch-size",
        ),
    ],
)
def test_what_the_machine_cannot_do_is_one_message(tiny_store, tmp_path, method, options, cause):
    line = [tiny_store, "--method", method, "--camera", "nikon-d5100", "-o", tmp_path, *options]
    assert cause in refusal("mscc-train", *line, cwd=Path(__file__).parents[1])


def test_a_huge_seed_is_kept_by_a_store(store_copy):
    for command in (["split"], ["misalign", "--replace"]):
        run("mscc-data", *command, store_copy, "--seed", 10**40)
    assert str(10**40) in run("mscc-data", "info", store_copy).stdout


@pytest.mark.parametrize("name", all_commands())
def test_an_option_of_one_value_that_is_given_twice_gets_a_warning(name, monkeypatch):
    command = all_commands()[name]
    options = [p for p in command.params if isinstance(p, click.Option) and not p.is_flag]
    # Only the parsing is tried here, so any text will do and nothing is run.
    monkeypatch.setattr(command, "callback", lambda **arguments: None)
    monkeypatch.setattr(click.Parameter, "process_value", lambda *arguments: None)
    monkeypatch.setattr(click.Option, "process_value", lambda *arguments: None)
    monkeypatch.setattr(command, "keeps_freed_memory", False, raising=False)
    for option in options:
        flag = option.opts[-1]
        printed = CliRunner().invoke(command, [option.opts[0], "a", f"{flag}=b"]).stderr
        expected = f'Warning: {flag} takes one value, but was given 2 times. Only the last, "b"'
        assert (expected in printed) != option.multiple, printed


def test_render_says_which_of_two_ms_sensors_it_takes(tiny_scenes, tmp_path):
    sensors = ("--ms-sensor", "as7341", "--ms-sensor", "as7343")
    options = ("--builtin", "--compact", "--no-digest", "-o", tmp_path / "store")
    result = run("mscc-data", "render", tiny_scenes, *sensors, *options)
    assert 'Only the last, "as7343", is used' in result.stderr
    assert mscc_data.open(tmp_path / "store").ms_sensor == "as7343"


DEEP_LIST = "[" * 3000 + "]" * 3000


@pytest.mark.parametrize(
    "text", [f"seed = {DEEP_LIST}", "seed = " + "{a = " * 3000, "a." * 30_000 + "a = 1"], ids=len
)
def test_a_deeply_nested_recipe_or_experiment_is_one_message(tiny_scenes, tmp_path, text):
    path = tmp_path / "deep.toml"
    path.write_text(text)
    output = ("--builtin", "-o", tmp_path / "out")
    for line in (
        ("mscc-data", "render", tiny_scenes, "--recipe", path),
        ("mscc-experiment", path, tiny_scenes),
    ):
        assert "deep.toml: its lists or tables are nested" in refusal(*line, *output)


def test_deeply_nested_json_is_one_message(tiny_store, tmp_path):
    for name in ("curves.json", "run/settings.json", "scene.zarr/zarr.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f'{{"key": {DEEP_LIST}}}')
    for name in ("curves.json", "scene.zarr"):
        assert "nested" in refusal("mscc-data", "inspect", tmp_path / name)
    options = ("--method", "convmean", "--camera", "nikon-d5100", "-o", tmp_path / "run")
    assert "settings.json is damaged" in refusal("mscc-train", tiny_store, *options)

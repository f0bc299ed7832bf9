"""The manual's examples. A block after `<!-- not run: ... -->` is only checked for its options."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import mscc_models
from mscc_data.recipe import Recipe
from tests.commands import all_commands, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(<!-- not run: .*? -->\n)?```(sh|python|toml|csv)(?: title=\"(.*?)\")?\n((?s:.*?))```"
)


def runnable(page):
    return [block[1:] for block in BLOCK.findall(page.read_text()) if not block[0]]


@pytest.fixture(scope="module")
def workplace(tiny_scenes, tiny_store, tmp_path_factory):
    """What the manual takes for granted: `scenes`, `data.zarr` and `run`."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(tiny_scenes, folder / "scenes")
    shutil.copytree(tiny_store, folder / "data.zarr")
    mscc_models.train(tiny_store, "ms-matrix", folder / "run", camera="nikon-d5100", minutes=0.01)
    return folder


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, workplace, tmp_path):
    folder = shutil.copytree(workplace, tmp_path / "a folder é")
    empty = {"MSCC_MIRROR": tmp_path, "MSCC_CACHE": tmp_path}
    for language, title, text in runnable(page):
        if title:
            (folder / title).write_text(text)
        elif language == "python":
            run("python", "-c", text, cwd=folder, env=empty)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                run(*shlex.split(line, comments=True), cwd=folder, env=empty)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    commands, text = all_commands(), page.read_text()
    shell = "\n".join(block[3] for block in BLOCK.findall(text) if block[1] == "sh")
    for line in re.findall(r"\bmscc-\w+ .*", shell.replace("\\\n", " ")):
        words = shlex.split(line, comments=True)
        length = 2 if words[0] == "mscc-data" else 1
        commands[" ".join(words[:length])].make_context(words[0], words[length:])
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_names_every_option_and_recipe_key():
    reference = (ROOT / "docs" / "reference.md").read_text()
    options = {
        name for command in all_commands().values() for p in command.params for name in p.opts
    }
    assert {name for name in options if name.startswith("--")} - {"--output"} <= set(
        re.findall(r"--[\w-]+", reference)
    )
    recipes = (ROOT / "docs" / "recipes.md").read_text()
    assert [key for key in Recipe.__struct_fields__[1:] if f"`{key}`" not in recipes] == []

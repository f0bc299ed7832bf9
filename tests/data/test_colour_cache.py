"""The disk cache of arrays computed with colour-science, in new interpreters.

Each test runs a copy of the package, laid out as a wheel installs it, which the test may edit.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from tests.commands import run

ROOT = Path(__file__).parents[2]

# D65 is 100 at 560 nm by definition, so `probe.scaled_d65()` must return 100 times the gain.
GAIN_MODULE = "def gain(): return 2.0"
PROBE_MODULE = """
import numpy as np
from mscc_data.gain import gain
from mscc_data.numerics.colour_science import import_colour, cached_on_disk

calls = []

@cached_on_disk
def scaled_d65(argument=None):
    calls.append(argument)
    return np.array([gain() * import_colour().SDS_ILLUMINANTS["D65"][560]])
"""

# File permissions do not stop root, as whom CI may run.
REFUSE_WRITES = """
def refuse_writes(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if is_write or event in ("os.mkdir", "os.remove"):
        if str(arguments[0]).startswith(os.environ["MSCC_CACHE"]):
            raise PermissionError(13, "Permission denied")
sys.addaudithook(refuse_writes)
"""


class Installation:
    """A copy of `mscc_data` with a cache of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.package = folder / "mscc_data"
        self.cache = folder / "cache"
        shutil.copytree(
            ROOT / "mscc_data", self.package, ignore=shutil.ignore_patterns("__pycache__")
        )
        for name in ("sensors", "illuminants", "manifests"):
            shutil.copytree(ROOT / name, self.package / "_shipped" / name)
        (self.package / "gain.py").write_text(GAIN_MODULE)
        (self.package / "probe.py").write_text(PROBE_MODULE)

    def evaluate(self, expression, setup="", **environment):
        """Return an expression's value in a new process, and whether colour-science was loaded."""
        code = "\n".join(
            [
                "import json, os, sys, numpy as np, mscc_data",
                "assert mscc_data.__file__.startswith(os.getcwd())",
                setup,
                "from mscc_data import probe",
                f"print(json.dumps([{expression}, 'colour' in sys.modules]))",
            ]
        )
        # Without bytecode, which would hide an edit that keeps a file's size and second.
        environment |= {"MSCC_CACHE": self.cache, "PYTHONDONTWRITEBYTECODE": 1}
        result = run("python", "-c", code, env=environment, cwd=self.folder, cold=True)
        return tuple(json.loads(result.stdout))

    def scaled_d65(self, setup="", **environment):
        return self.evaluate("probe.scaled_d65()[0]", setup, **environment)

    def cache_files(self):
        return sorted(self.cache.glob(".colour-science/*"))


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path.resolve())


def test_a_warm_cache_spares_the_import_and_changes_no_pixel(installation):
    def render(name, setup=""):
        scenes = f"mscc_data.synth('{name}', scenes=1, size=(32, 32))"
        options = "builtin=True, illuminant_ids=[5], recipe='physical', compact=True"
        store = f"mscc_data.render({scenes}, '{name}.zarr', {options})"
        return installation.evaluate(f"{store}.digest", setup)

    digest, was_imported = render("cold")
    assert was_imported
    assert render("warm") == (digest, False)

    shutil.rmtree(installation.cache)
    assert render("scaled", "import colour; colour.set_domain_range_scale('100')") == (digest, True)


def test_a_change_to_a_called_function_in_another_module_is_seen(installation):
    assert installation.scaled_d65() == (200, True)
    assert installation.scaled_d65() == (200, False)
    (installation.package / "gain.py").write_text(GAIN_MODULE.replace("2.0", "3.0"))
    assert installation.scaled_d65() == (300, True)


def test_a_process_that_runs_outdated_code_does_not_mislead_later_ones(installation):
    edit_after_import = (
        "import mscc_data.probe, pathlib\n"
        f"pathlib.Path('mscc_data/gain.py').write_text({GAIN_MODULE.replace('2.0', '3.0')!r})"
    )
    assert installation.scaled_d65(edit_after_import) == (200, True)
    assert installation.scaled_d65() == (300, True)


def test_another_version_of_a_library_computes_again(installation):
    installation.scaled_d65()
    assert installation.scaled_d65("np.__version__ += '.post1'") == (200, True)
    for library in ("scipy", "colour_science"):
        # The working folder comes first on the path, so this record hides the installed one.
        record = installation.folder / f"{library}-99.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Name: {library}\nVersion: 99\n")
        assert installation.scaled_d65() == (200, True)


def test_arguments_are_told_apart_exactly_or_bypass_the_cache(installation):
    setup = """
exact = [1, 1.0, True, "1", [1], (1,), 2**70, 2**70 + 1, np.zeros(2), np.zeros((2, 1))]
exact += [np.zeros(2, np.int64), np.zeros(2, np.float32), np.array([2**60]), np.array([2**60 + 1])]
inexact = [np.ma.zeros(2), np.array([None]), {1}, len]
def count_calls(arguments):
    probe.calls.clear()
    for argument in 2 * arguments:
        assert probe.scaled_d65(argument) == 200
    return len(probe.calls) / len(arguments)
"""
    calls_per_argument, _ = installation.evaluate(
        "[count_calls(exact), count_calls(inexact)]", setup
    )
    assert calls_per_argument == [1, 2]


def test_a_damaged_file_is_computed_again_and_mended(installation):
    installation.scaled_d65()
    (file,) = installation.cache_files()
    content = file.read_bytes()
    for damaged in (b"", content[:-3], content[:-1] + b"\1"):
        file.write_bytes(damaged)
        assert installation.scaled_d65() == (200, True)
        assert file.read_bytes() == content


def test_a_read_only_cache_gives_the_right_result(installation):
    assert installation.scaled_d65(REFUSE_WRITES) == (200, True)
    assert not installation.cache.exists()

    installation.scaled_d65()
    assert installation.scaled_d65(REFUSE_WRITES) == (200, False)

    (file,) = installation.cache_files()
    file.write_bytes(b"damaged")
    assert installation.scaled_d65(REFUSE_WRITES) == (200, True)
    assert file.read_bytes() == b"damaged"


def test_a_program_that_changes_colour_science_adds_nothing_to_the_cache(installation):
    normalise_in_place = "import colour; colour.SDS_ILLUMINANTS['D65'].normalise()"
    assert installation.scaled_d65(normalise_in_place)[0] < 2
    installation.scaled_d65(COLOUR_SCIENCE__DEFAULT_FLOAT_DTYPE="float32")
    assert not installation.cache_files()


def test_source_that_cannot_be_read_turns_the_cache_off(installation):
    (installation.package / "dangling.py").symlink_to("nowhere")
    assert installation.scaled_d65() == (200, True)
    assert not installation.cache_files()


def d65_outside_the_package():
    return np.array(import_colour().SDS_ILLUMINANTS["D65"].values)


def test_a_function_whose_source_is_not_in_the_key_is_refused():
    with pytest.raises(TypeError, match="not a top-level function of mscc_data"):
        cached_on_disk(d65_outside_the_package)

"""Render, store and distribute datasets for colour correction with a multispectral sensor."""

from typing import TYPE_CHECKING

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from mscc_data.formats.curves import read_spectra
    from mscc_data.formats.scenes import read_scene
    from mscc_data.jobs.export import export_published
    from mscc_data.jobs.importing import import_published
    from mscc_data.jobs.misalign import misalign
    from mscc_data.jobs.pull import pull
    from mscc_data.jobs.render import render
    from mscc_data.jobs.report import report
    from mscc_data.jobs.split import split
    from mscc_data.jobs.synth import synth
    from mscc_data.jobs.verify import verify
    from mscc_data.scene import Scene
    from mscc_data.spectra import Spectra
    from mscc_data.store.reader import Sample, Store, open

__all__ = [
    "MsccError",
    "Sample",
    "Scene",
    "Spectra",
    "Store",
    "export_published",
    "import_published",
    "misalign",
    "open",
    "pull",
    "read_scene",
    "read_spectra",
    "render",
    "report",
    "split",
    "synth",
    "verify",
]

__getattr__ = lazy_names(
    __name__,
    {
        "Sample": "store.reader",
        "Scene": "scene",
        "Spectra": "spectra",
        "Store": "store.reader",
        "export_published": "jobs.export",
        "import_published": "jobs.importing",
        "misalign": "jobs.misalign",
        "open": "store.reader",
        "pull": "jobs.pull",
        "read_scene": "formats.scenes",
        "read_spectra": "formats.curves",
        "render": "jobs.render",
        "report": "jobs.report",
        "split": "jobs.split",
        "synth": "jobs.synth",
        "verify": "jobs.verify",
    },
)


def __dir__() -> list[str]:
    return __all__

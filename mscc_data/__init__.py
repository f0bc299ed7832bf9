"""Render, store and distribute datasets for colour correction with a multispectral sensor.

A *scene* is a hyperspectral image of reflectances. A *store* is a dataset that holds scenes as RGB
cameras and a multispectral (MS) sensor see them under many illuminants, with their true colours as
CIE XYZ. A *sample* is one scene for one camera and one illuminant. A *recipe* holds the
settings of a render, such as bit depths and noise. A *code* is an integer pixel value.

- `open` opens a store. The `Store` gives each `Sample`.
- `read_scene`, `read_spectra` and `read_surfaces` read hyperspectral images, spectral curves and
  libraries of reflectances.
- `synth`, `render`, `misalign`, `split`, `verify`, `pull`, `report`, `import_published` and
  `export_published` do the work of the subcommands of `mscc-data`.

A user's mistake raises `MsccError`. Warnings and progress go to the logger ``"mscc"``.
"""

from typing import TYPE_CHECKING

from mscc_data.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from mscc_data.catalogue.surfaces import read_surfaces as read_surfaces
    from mscc_data.formats.curves import read_spectra as read_spectra
    from mscc_data.formats.scenes import read_scene as read_scene
    from mscc_data.imaging.camera_profile import CameraProfile as CameraProfile
    from mscc_data.jobs.export import export_published as export_published
    from mscc_data.jobs.importing import import_published as import_published
    from mscc_data.jobs.misalign import misalign as misalign
    from mscc_data.jobs.pull import pull as pull
    from mscc_data.jobs.render import render as render
    from mscc_data.jobs.report import report as report
    from mscc_data.jobs.split import split as split
    from mscc_data.jobs.synth import synth as synth
    from mscc_data.jobs.verify import verify as verify
    from mscc_data.note import Note as Note
    from mscc_data.runtime.errors import MsccError as MsccError
    from mscc_data.scene import Scene as Scene
    from mscc_data.sensor import Sensor as Sensor
    from mscc_data.spectra import Spectra as Spectra
    from mscc_data.store.reader import Sample as Sample, Store as Store, open as open

# A public name is imported on first use, so that `--help` and workers start quickly. The imports
# above repeat this table for type checkers and editors.
_MODULE_BY_NAME = {
    "CameraProfile": "imaging.camera_profile",
    "MsccError": "runtime.errors",
    "Note": "note",
    "Sample": "store.reader",
    "Scene": "scene",
    "Sensor": "sensor",
    "Spectra": "spectra",
    "Store": "store.reader",
    "export_published": "jobs.export",
    "import_published": "jobs.importing",
    "misalign": "jobs.misalign",
    "open": "store.reader",
    "pull": "jobs.pull",
    "read_scene": "formats.scenes",
    "read_spectra": "formats.curves",
    "read_surfaces": "catalogue.surfaces",
    "render": "jobs.render",
    "report": "jobs.report",
    "split": "jobs.split",
    "synth": "jobs.synth",
    "verify": "jobs.verify",
}
__all__ = list(_MODULE_BY_NAME)
__getattr__ = lazy_names(__name__, _MODULE_BY_NAME)
__dir__ = __all__.copy

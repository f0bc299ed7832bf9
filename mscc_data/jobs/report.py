"""Write a self-contained HTML page about a store, from the template `pages/store.html`.

The page embeds all its pictures, so it shows only an evenly spaced selection of a large store.
Many scenes get a *thumbnail*. A few also appear in the *viewer*, in which the reader chooses a
scene, an illuminant and a camera.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mscc_data import pages
from mscc_data.files.locations import Location, files_at
from mscc_data.imaging.colorimetry import observer
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.pages import previews
from mscc_data.pages.charts import PALETTE, Chart
from mscc_data.runtime.progress import progress
from mscc_data.spectra import GRID, Spectra
from mscc_data.store import manifest_file
from mscc_data.store.manifest import Manifest, SceneRecord
from mscc_data.store.reader import Store

Item = TypeVar("Item")

# These counts and sides keep the page below about 25 MB, even for images of pure noise.
_MAX_LISTED_SCENES = 5_000
_MAX_THUMBNAILS = 240
_MIN_VIEWER_SCENES = 4
_MAX_VIEWER_SCENES = 12
_MAX_VIEWER_ILLUMINANTS = 6
_MAX_VIEWER_CAMERAS = 8
_MAX_RAW_IMAGES = 200
_MAX_MS_BANDS = 16
_MAX_CURVES = 200

# The longer side of each kind of picture, in pixels.
_THUMBNAIL_SIDE = 96
_VIEWER_SIDE = 256
_ILLUMINANT_MAP_SIDE = 128
_MAX_BAND_SIDE = 64
_MIN_BAND_SIDE = 32

# The chromaticity chart shows at least this range of x and y, and a margin around its points.
_CHROMATICITY_LOW = 0.25
_CHROMATICITY_HIGH = 0.45
_CHROMATICITY_MARGIN = 0.02

_CACHE_BYTES = 64 * 2**20
_MIN_DIVISOR = 1e-9  # Avoids a division by zero for a black image.
_WAVELENGTH_RANGE = (GRID[0], GRID[-1])
_GREY = PALETTE[-1]
_COLOURS_WITHOUT_GREY = PALETTE[:-1]
_NO_SPLIT = "no split"


def report(store: Location, output: str | Path) -> None:
    """Write one HTML page that shows a store's scenes, samples, curves, recipe and credits.

    The page needs no network and no other file. For a large store it shows an evenly spaced
    selection, which keeps the page below about 25 MB.

    Parameters
    ----------
    store
        The path or URL of a finished store.
    output
        The path of the HTML file to write. An existing file is replaced.

    Raises
    ------
    MsccError
        If the store cannot be read or is unfinished.
    """
    files = files_at(store)
    manifest = manifest_file.require(files)
    dataset = Store(files, manifest, cache_bytes=_CACHE_BYTES)
    dataset.require_finished()

    cameras = _evenly_spaced(dataset.cameras, _MAX_VIEWER_CAMERAS)
    illuminants = _varied_illuminants(dataset, _MAX_VIEWER_ILLUMINANTS)
    raw_images_per_scene = len(illuminants) * max(1, len(cameras))
    scene_count = max(_MIN_VIEWER_SCENES, _MAX_RAW_IMAGES // raw_images_per_scene)
    viewer_scenes = _evenly_spaced(dataset.scenes, min(scene_count, _MAX_VIEWER_SCENES))
    thumbnails, views = _draw_scenes(dataset, viewer_scenes, cameras, illuminants)

    listed_scenes = manifest.scenes[:_MAX_LISTED_SCENES]
    camera_charts = [_sensitivity_chart(dataset.sensitivities(name), PALETTE) for name in cameras]
    spectra_chart, chromaticity_chart = _illuminant_charts(dataset, illuminants)
    pages.write_page(
        Path(output),
        Path(pages.__file__).with_name("store.html"),
        store=dataset,
        title=Path(dataset.location).name,
        groups=_group_by_split(dataset, manifest, listed_scenes),
        listed=len(listed_scenes),
        thumbnails=thumbnails,
        viewed=viewer_scenes,
        views=views,
        cameras=cameras,
        illuminants=_label_illuminants(dataset, manifest, illuminants),
        kinds=Counter(dataset.illuminant_kinds),
        origins=Counter(dataset.illuminant_origins),
        camera_charts=camera_charts,
        ms_chart=_sensitivity_chart(dataset.ms_sensitivities, _COLOURS_WITHOUT_GREY),
        spectra_chart=spectra_chart,
        chromaticity_chart=chromaticity_chart,
        recipe=dataset.recipe.as_saved(),
        credits=manifest.credits(),
        scene_credits=sorted({scene.credit for scene in manifest.scenes if scene.credit}),
    )


def _evenly_spaced(items: Sequence[Item], max_count: int) -> list[Item]:
    """Pick at most `max_count` items, at even steps from the first to the last."""
    count = min(max_count, len(items))
    indices = np.linspace(0, len(items) - 1, count).round().astype(int)
    return [items[index] for index in indices]


def _varied_illuminants(store: Store, max_count: int) -> list[int]:
    """Pick illuminant ids from the bluest to the reddest, if the store has their spectra."""
    rows = np.arange(len(store.illuminants))
    if spectra := store.illuminant_spectra:
        centroid_wavelengths = spectra.values @ GRID / spectra.values.sum(axis=1)
        rows = np.argsort(centroid_wavelengths)
    return [store.illuminants[row] for row in _evenly_spaced(rows.tolist(), max_count)]


def _label_illuminants(
    store: Store, manifest: Manifest, illuminants: list[int]
) -> list[tuple[int, str]]:
    """Pair each illuminant's id with its text in the viewer's menu."""
    name_by_id = dict(zip(store.illuminants, manifest.illuminants.names, strict=True))
    labels = []
    for illuminant in illuminants:
        remark = " (held back)" if illuminant in store.held_illuminants else ""
        labels.append((illuminant, name_by_id[illuminant] + remark))
    return labels


def _group_by_split(
    store: Store, manifest: Manifest, scenes: list[SceneRecord]
) -> dict[str, list[SceneRecord]]:
    """Group scenes by their split, in the store's order of splits. Empty groups are left out."""
    split_by_scene = manifest.split_by_scene()
    groups: dict[str, list[SceneRecord]] = {split: [] for split in (*store.splits, _NO_SPLIT)}
    for scene in scenes:
        groups[split_by_scene.get(scene.name, _NO_SPLIT)].append(scene)
    return {split: members for split, members in groups.items() if members}


def _draw_scenes(
    store: Store, viewer_scenes: list[str], cameras: list[str], illuminants: list[int]
) -> tuple[dict[str, str | None], list[dict[str, Any]]]:
    """Return the thumbnails by scene name, and the viewer's pictures for each of its scenes."""
    further_scenes = _evenly_spaced(store.scenes, _MAX_THUMBNAILS - len(viewer_scenes))
    pictured_scenes = list(dict.fromkeys(viewer_scenes + further_scenes))  # Without repeats.
    thumbnails = {}
    views = []
    with progress("Drawing", len(pictured_scenes), "scenes") as advance:
        for scene in pictured_scenes:
            thumbnails[scene] = _truth_picture(store, scene, _THUMBNAIL_SIDE)
            if scene in viewer_scenes:
                views.append(_viewer_pictures(store, scene, cameras, illuminants))
            advance(1)
    return thumbnails, views


def _viewer_pictures(
    store: Store, scene: str, cameras: list[str], illuminants: list[int]
) -> dict[str, Any]:
    """Draw one scene's pictures as data URIs, under the keys that the page's script reads."""
    view: dict[str, Any] = {"truth": _truth_picture(store, scene, _VIEWER_SIDE)}
    view["raw"] = [
        [_raw_picture(store, scene, camera, illuminant) for illuminant in illuminants]
        for camera in cameras
    ]
    if store.is_mixed and cameras:
        view["maps"] = [
            [_map_picture(store, scene, camera, illuminant) for illuminant in illuminants]
            for camera in cameras
        ]
        view["seconds"] = [
            store.draws(scene, illuminant).second_illuminant for illuminant in illuminants
        ]
    if "ms" in store.arrays:
        view["bands"] = [_ms_picture(store, scene, illuminant) for illuminant in illuminants]
        if "ms_misaligned" in store.arrays:
            view |= _misalignment_pictures(store, scene, illuminants[0])
    return view


def _read_small(
    store: Store,
    max_side: int,
    array: str,
    scene: str,
    camera: str | None = None,
    illuminant: int | None = None,
) -> FloatArray:
    """Read an image (channel, y, x), shrink it to `max_side`, and scale its codes to 0..1."""
    codes = store.read(array, scene, camera, illuminant)
    full_scale = float(2 ** store.bits(array) - 1)
    return previews.shrink(codes, max_side) / full_scale


def _truth_picture(store: Store, scene: str, max_side: int) -> str | None:
    """Draw a scene's ground truth in sRGB, or return None if the store has no ground truth."""
    if "xyz" not in store.arrays:
        return None
    xyz = _read_small(store, max_side, "xyz", scene)
    return pages.image_data_uri(previews.xyz_as_srgb(xyz))


def _raw_picture(store: Store, scene: str, camera: str, illuminant: int) -> str:
    """Draw a camera's raw image, with a gamma and without white balance."""
    raw = _read_small(store, _VIEWER_SIDE, "rgb", scene, camera, illuminant)
    return pages.image_data_uri(previews.encode_gamma(raw))


def _map_picture(store: Store, scene: str, camera: str, illuminant: int) -> str:
    """Draw the camera's white at each pixel of a sample that mixes two illuminants."""
    illuminant_map = store.illuminant_map(scene, camera, illuminant)
    small_map = previews.shrink(illuminant_map, _ILLUMINANT_MAP_SIDE)
    return pages.image_data_uri(previews.encode_gamma(small_map))


def _ms_picture(store: Store, scene: str, illuminant: int) -> str:
    """Draw the bands of an MS image side by side."""
    ms = _read_small(store, _MAX_BAND_SIDE, "ms", scene, illuminant=illuminant)
    return pages.image_data_uri(previews.encode_gamma(_arrange_bands(ms)))


def _arrange_bands(ms: FloatArray) -> Array:
    """Arrange bands (band, y, x) row by row in a nearly square grid (y, x), with black borders."""
    bands = np.array(_evenly_spaced(list(ms), _MAX_MS_BANDS))
    # Tiny bands are enlarged. Those of an ambient light sensor are single pixels.
    zoom = max(1, _MIN_BAND_SIDE // max(ms.shape[1:]))
    bands = bands.repeat(zoom, axis=1).repeat(zoom, axis=2)
    column_count = int(np.ceil(np.sqrt(len(bands))))
    empty_cell_count = -len(bands) % column_count
    cells = np.pad(bands, ((0, empty_cell_count), (1, 1), (1, 1)))
    rows = cells.reshape(-1, column_count, *cells.shape[1:])
    return np.block([list(row) for row in rows])


def _misalignment_pictures(store: Store, scene: str, illuminant: int) -> dict[str, str]:
    """Draw the mean band of the aligned and of the misaligned MS image, and an overlay of both."""
    ms_images = [
        _read_small(store, _MAX_BAND_SIDE, array, scene, illuminant=illuminant)
        for array in ("ms", "ms_misaligned")
    ]
    means = np.array([ms.mean(axis=0) for ms in ms_images])
    aligned, misaligned = previews.encode_gamma(means / max(means.max(), _MIN_DIVISOR))
    overlay = np.array([misaligned, aligned, misaligned])  # Magenta and green.
    images = {"aligned": aligned, "misaligned": misaligned, "overlay": overlay}
    return {name: pages.image_data_uri(image, lossless=True) for name, image in images.items()}


def _sensitivity_chart(spectra: Spectra | None, colours: Sequence[str]) -> Chart | None:
    """Chart a sensor's sensitivities relative to their highest value, if the store has them."""
    if spectra is None:
        return None
    chart = Chart("Wavelength, nm", "Relative sensitivity", _WAVELENGTH_RANGE, (0, 1))
    peak = spectra.values.max()
    for channel in _evenly_spaced(range(len(spectra.names)), _MAX_CURVES):
        colour = colours[channel % len(colours)]
        chart.add(GRID, spectra.values[channel] / peak, colour, spectra.names[channel])
    return chart


def _illuminant_charts(
    store: Store, viewer_illuminants: list[int]
) -> tuple[Chart, Chart] | tuple[None, None]:
    """Chart the illuminants' spectra and their CIE 1931 chromaticities, if the store has them."""
    spectra = store.illuminant_spectra
    if spectra is None:
        return None, None
    xyz = spectra.values @ observer(GRID).T
    xy = xyz[:, :2] / xyz.sum(axis=1, keepdims=True)
    x_low, y_low = np.minimum(xy.min(axis=0) - _CHROMATICITY_MARGIN, _CHROMATICITY_LOW)
    x_high, y_high = np.maximum(xy.max(axis=0) + _CHROMATICITY_MARGIN, _CHROMATICITY_HIGH)
    spectra_chart = Chart(
        "Wavelength, nm", "Power, relative to its peak", _WAVELENGTH_RANGE, (0, 1)
    )
    chromaticity_chart = Chart("CIE 1931 x", "CIE 1931 y", (x_low, x_high), (y_low, y_high))

    charted_illuminants = {*_evenly_spaced(store.illuminants, _MAX_CURVES), *viewer_illuminants}
    for row, illuminant in enumerate(store.illuminants):
        if illuminant in charted_illuminants:
            title = f"{illuminant}: {spectra.names[row]}"
            relative_power = spectra.values[row] / spectra.values[row].max()
            x, y = xy[row]
            spectra_chart.add(GRID, relative_power, _GREY, title, illuminant)
            chromaticity_chart.add(x, y, _GREY, title, illuminant)
    return spectra_chart, chromaticity_chart

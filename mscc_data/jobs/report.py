"""One self-contained page that shows a store."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mscc_data import pages
from mscc_data.files.locations import Location, files_at
from mscc_data.imaging import calibration
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.pages import previews
from mscc_data.pages.charts import PALETTE, Chart
from mscc_data.runtime.progress import progress
from mscc_data.spectra import GRID, Spectra
from mscc_data.store import manifest_file
from mscc_data.store.reader import Store

Item = TypeVar("Item")

# Together these bound the page at about 25 MB, even for images of pure noise.
_MOST_THUMBNAILS, _THUMBNAIL_SIDE = 240, 96
_MOST_RAW_IMAGES, _VIEW_SIDE = 200, 256
_MOST_SCENES, _MOST_ILLUMINANTS, _MOST_CAMERAS = 12, 6, 8
_MOST_CURVES, _MOST_BANDS, _BAND_SIDE = 200, 16, 64
_MAP_SIDE, _SMALLEST_BAND = 128, 32
_MOST_LISTED = 5_000
_GREY = PALETTE[-1]


def report(store: Location, output: str | Path) -> None:
    """Write an HTML page of a store's scenes, samples, curves, recipe and credits."""
    files = files_at(store)
    manifest = manifest_file.require(files)
    opened = Store(files, manifest, cache_bytes=64 * 2**20)
    opened.require_finished()
    cameras = _spread(opened.cameras, _MOST_CAMERAS)
    illuminants = _varied_illuminants(opened, _MOST_ILLUMINANTS)
    room = _MOST_RAW_IMAGES // (len(illuminants) * max(1, len(cameras)))
    viewed = _spread(opened.scenes, min(_MOST_SCENES, max(4, room)))
    pictured = dict.fromkeys([*viewed, *_spread(opened.scenes, _MOST_THUMBNAILS - len(viewed))])
    thumbnails, views = {}, []
    with progress("Drawing", len(pictured), "scenes") as advance:
        for scene in pictured:
            thumbnails[scene] = _truth(opened, scene, _THUMBNAIL_SIDE)
            if scene in viewed:
                views.append(_views(opened, scene, cameras, illuminants))
            advance(1)
    split_of = manifest.split_of()
    listed = manifest.scenes[:_MOST_LISTED]
    names = dict(zip(opened.illuminants, manifest.illuminants.names, strict=True))
    pages.write_page(
        Path(output),
        Path(pages.__file__).with_name("store.html"),
        store=opened,
        title=Path(opened.location).name,
        groups={
            split: members
            for split in (*opened.splits, "no split")
            if (members := [s for s in listed if split_of.get(s.name, "no split") == split])
        },
        listed=len(listed),
        thumbnails=thumbnails,
        viewed=viewed,
        views=views,
        cameras=cameras,
        illuminants=[
            (id, names[id] + " (held back)" * (id in opened.held_illuminants)) for id in illuminants
        ],
        kinds=Counter(opened.illuminant_kinds),
        camera_charts=[_curve_chart(opened.sensitivities(camera), PALETTE) for camera in cameras],
        ms_chart=_curve_chart(opened.ms_sensitivities, PALETTE[:-1]),
        **_illuminant_charts(opened, illuminants),
        recipe=opened.recipe.as_saved(),
        credits=manifest.credits(),
        scene_credits=sorted({scene.credit for scene in manifest.scenes} - {""}),
    )


def _spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` items, evenly spaced."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def _varied_illuminants(store: Store, most: int) -> list[int]:
    """From the bluest to the reddest, if their spectra are known."""
    order = np.arange(len(store.illuminants))
    if spectra := store.illuminant_spectra:
        order = np.argsort(spectra.values @ GRID / spectra.values.sum(axis=1))
    return [store.illuminants[row] for row in _spread(order.tolist(), most)]


def _linear(store: Store, longest: int, array: str, *sample: Any) -> FloatArray:
    return previews.shrink(store.read(array, *sample), longest) / float(2 ** store.bits(array) - 1)


def _truth(store: Store, scene: str, longest: int) -> str | None:
    if "xyz" not in store.arrays:
        return None
    return pages.picture(previews.xyz_as_srgb(_linear(store, longest, "xyz", scene)))


def _views(store: Store, scene: str, cameras: list[str], illuminants: list[int]) -> dict[str, Any]:
    def raw(camera: str, illuminant: int) -> str:
        image = _linear(store, _VIEW_SIDE, "rgb", scene, camera, illuminant)
        return pages.picture(previews.with_gamma(image))

    def ms(array: str, illuminant: int) -> FloatArray:
        return _linear(store, _BAND_SIDE, array, scene, None, illuminant)

    views: dict[str, Any] = {
        "truth": _truth(store, scene, _VIEW_SIDE),
        "raw": [[raw(camera, illuminant) for illuminant in illuminants] for camera in cameras],
    }
    if store.is_mixed and cameras:
        views["maps"] = [[_map(store, scene, c, light) for light in illuminants] for c in cameras]
        views["seconds"] = [store.draws(scene, light).second_illuminant for light in illuminants]
    if "ms" in store.arrays:
        views["bands"] = [pages.picture(_mosaic(ms("ms", light))) for light in illuminants]
    if {"ms", "ms_misaligned"} <= set(store.arrays):
        pair = np.array([ms(a, illuminants[0]).mean(axis=0) for a in ("ms", "ms_misaligned")])
        aligned, moved = previews.with_gamma(pair / max(pair.max(), 1e-9))
        overlay = np.array([moved, aligned, moved])
        shown = {"aligned": aligned, "misaligned": moved, "overlay": overlay}
        views |= {name: pages.picture(image, lossless=True) for name, image in shown.items()}
    return views


def _map(store: Store, scene: str, camera: str, illuminant: int) -> str:
    whites = previews.shrink(store.illuminant_map(scene, camera, illuminant), _MAP_SIDE)
    return pages.picture(previews.with_gamma(whites))


def _mosaic(ms: FloatArray) -> Array:
    scale = max(1, _SMALLEST_BAND // max(ms.shape[1:]))  # An ambient sensor's are single pixels.
    bands = np.array(_spread(list(ms), _MOST_BANDS)).repeat(scale, 1).repeat(scale, 2)
    bands = np.pad(bands, ((0, 0), (1, 1), (1, 1)))
    columns = int(np.ceil(np.sqrt(len(bands))))
    bands = np.pad(bands, ((0, -len(bands) % columns), (0, 0), (0, 0)))
    rows = bands.reshape(-1, columns, *bands.shape[1:])
    return previews.with_gamma(np.block(list(map(list, rows))))


def _curve_chart(spectra: Spectra | None, colours: Sequence[str]) -> Chart | None:
    if spectra is None:
        return None
    chart = Chart("Wavelength, nm", "Relative sensitivity", (GRID[0], GRID[-1]), (0, 1))
    for index in _spread(range(len(spectra.names)), _MOST_CURVES):
        curve = spectra.values[index] / spectra.values.max()
        chart.add(GRID, curve, colours[index % len(colours)], spectra.names[index])
    return chart


def _illuminant_charts(store: Store, viewed: list[int]) -> dict[str, Chart | None]:
    if (spectra := store.illuminant_spectra) is None:
        return {"spectra_chart": None, "chromaticity_chart": None}
    xyz = spectra.values @ calibration.observer(GRID).T
    xy = xyz[:, :2] / xyz.sum(axis=1, keepdims=True)
    low, high = np.minimum(xy.min(axis=0) - 0.02, 0.25), np.maximum(xy.max(axis=0) + 0.02, 0.45)
    curves = Chart("Wavelength, nm", "Power, relative to its peak", (GRID[0], GRID[-1]), (0, 1))
    points = Chart("CIE 1931 x", "CIE 1931 y", (low[0], high[0]), (low[1], high[1]))
    drawn = {*_spread(store.illuminants, _MOST_CURVES), *viewed}
    for row, illuminant in enumerate(store.illuminants):
        if illuminant in drawn:
            title = f"{illuminant}: {spectra.names[row]}"
            curve = spectra.values[row] / spectra.values[row].max()
            curves.add(GRID, curve, _GREY, title, illuminant)
            points.add(xy[row, 0], xy[row, 1], _GREY, title, illuminant)
    return {"spectra_chart": curves, "chromaticity_chart": points}

"""The page that shows an evaluation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from mscc_data import pages
from mscc_data.numerics.types import Array
from mscc_data.pages import previews
from mscc_data.pages.charts import PALETTE, Chart
from mscc_models.evaluation import tables
from mscc_models.evaluation.scoring import METRICS, Result
from mscc_models.evaluation.summary import samples_by_kind

MOST_PICTURED, MAP_TOP = 40, 10.0

_SIDE, _MOST_ROWS = 256, 1000
_SHARES = np.linspace(0, 1, 101)
_BARS = 0.8  # Their share of the room that a kind of light has.


class _Series(NamedTuple):
    """A result as the charts show it. The page's script finds its marks by `key`."""

    result: Result
    name: str
    colour: str
    key: int


def write_page(path: Path, summary: dict[str, Any], results: Sequence[Result]) -> None:
    """Write the tables, the errors' distributions, and each result's best, median and worst."""
    methods = list(dict.fromkeys(result.labelled.label for result in results))
    colours = {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(methods)}
    cameras = list(dict.fromkeys(result.labelled.camera for result in results))
    by_camera = [[r for r in results if r.labelled.camera == camera] for camera in cameras]
    pages.write_page(
        path,
        Path(__file__).with_name("scores.html"),
        conditions=tables.conditions(summary),
        warnings=summary["warnings"],
        tables=tables.all_tables(summary),
        colours=colours,
        cameras=cameras,
        charts=[_charts(own, colours) for own in by_camera],
        breakdowns=list(map(_breakdowns, by_camera)),
        pictured=[
            {
                "key": [cameras.index(r.labelled.camera), methods.index(r.labelled.label)],
                "samples": _samples(r),
            }
            for r in results[:MOST_PICTURED]
        ],
        results=len(results),
        scale=pages.picture(_heat(np.linspace(0, MAP_TOP, 256)[None]), lossless=True),
        map_top=MAP_TOP,
    )


def sample_title(result: Result, index: int) -> str:
    """A sample's scene and light."""
    dataset = result.bench.dataset
    scene, light = dataset.samples[index]
    name = dataset.store.illuminant_names[dataset.store.illuminants.index(light)]
    return f"{scene} under illuminant {light}, {name}"


def _breakdowns(results: Sequence[Result]) -> dict[str, tables.Lines]:
    """One camera's mean Delta E00 by scene and by light."""
    dataset, found = results[0].bench.dataset, {}
    store, (places, rows) = dataset.store, np.nonzero(dataset.chosen)
    lights = list(map("{}: {}".format, store.illuminants, store.illuminant_names))
    for kind, listed, groups in (("scene", dataset.scenes, places), ("illuminant", lights, rows)):
        used, groups = np.unique(groups, return_inverse=True)
        names, title = [listed[place] for place in used], f"Mean Delta E00 by {kind}"
        means = np.transpose([result.means_by(groups, len(used))[:, 0] for result in results])
        rows = np.sort(np.argsort(-means[:, 0])[:_MOST_ROWS])
        title += f": the worst {len(rows):,} of {len(names):,}" * (len(rows) < len(names))
        found[title] = [[kind, *(result.labelled.label for result in results)]]
        found[title] += [[names[row], *map(tables.two_decimals, means[row])] for row in rows]
    return found


def _charts(results: Sequence[Result], colours: dict[str, str]) -> list[Chart]:
    """One camera's."""
    keys = {name: key for key, name in enumerate(colours)}
    labels = (result.labelled.label for result in results)
    series = [
        _Series(r, name, colours[name], keys[name]) for r, name in zip(results, labels, strict=True)
    ]
    charts = [_by_kind(series), _by_light(series)]
    return [chart for chart in charts if chart] + [_spread(series, metric) for metric in METRICS]


def _by_kind(series: list[_Series]) -> Chart | None:
    samples = samples_by_kind(series[0].result.bench.dataset)
    if (kinds := list(samples)) == ["unknown"]:
        return None
    means = [[own.result.scores[samples[kind], 0].mean() for kind in kinds] for own in series]
    span, width = (-0.5, len(kinds) - 0.5), _BARS / len(series)
    chart = Chart("Kind of light", "Mean Delta E00", span, _from_zero(means), categories=kinds)
    for place, (own, row) in enumerate(zip(series, means, strict=True)):
        for x, (kind, mean) in enumerate(zip(kinds, row, strict=True)):
            left, title = x - _BARS / 2 + place * width, f"{own.name} under {kind}: {mean:.2f}"
            chart.add_bar((left, left + width), mean, own.colour, title, own.key)
    return chart


def _by_light(series: list[_Series]) -> Chart:
    dataset = series[0].result.bench.dataset
    lights = dataset.illuminants
    groups = np.unique(np.nonzero(dataset.chosen)[1], return_inverse=True)[1]
    means = [own.result.means_by(groups, len(lights))[:, 0] for own in series]
    span = (lights[0] - 1, lights[-1] + 1)
    chart = Chart("Illuminant id", "Mean Delta E00", span, _from_zero(means))
    for own, row in zip(series, means, strict=True):
        for light, mean in zip(lights, row, strict=True):
            chart.add(light, mean, own.colour, f"{own.name} under {light}: {mean:.2f}", own.key)
    return chart


def _spread(series: list[_Series], metric: str) -> Chart:
    scores = (np.nan_to_num(own.result.scores[:, METRICS.index(metric)]) for own in series)
    curves = [np.quantile(own, _SHARES) for own in scores]
    top = max(curve[-2] for curve in curves) or 1
    chart = Chart(tables.TITLES[metric], "Samples at or below, %", (0, top), (0, 100))
    for own, curve in zip(series, curves, strict=True):
        chart.add(curve, 100 * _SHARES, own.colour, own.name, own.key)
    return chart


def _from_zero(means: ArrayLike) -> tuple[float, float]:
    return 0, 1.05 * float(np.max(means)) or 1


def _samples(result: Result) -> list[dict[str, Any]]:
    order = np.argsort(result.scores[:, 0]).tolist()
    chosen = {"Best": order[0], "Median": order[len(order) // 2], "Worst": order[-1]}
    shown = {i: list(map(pages.picture, sample_images(result, i))) for i in set(chosen.values())}
    return [
        {
            "title": f"{rank}: {sample_title(result, index)}. "
            f"Delta E00 {result.scores[index, 0]:.2f}",
            "pictures": shown[index],
        }
        for rank, index in chosen.items()
    ]


def sample_images(result: Result, index: int) -> list[Array]:
    """Input, result, truth and the map of Delta E00."""

    def small(image: Tensor) -> Array:
        return previews.shrink(image[0].cpu().numpy(), _SIDE)

    batch, prediction = result.bench.sample(result.labelled.model, index)
    protocol = result.bench.protocol
    counted = batch["valid"] | (not protocol.masks)
    differences = protocol.delta_e_map(prediction, batch["xyz"]) * counted
    colours = [previews.xyz_as_srgb(small(xyz)) for xyz in (prediction, batch["xyz"])]
    return [previews.with_gamma(small(batch["rgb"])), *colours, _heat(small(differences[None])[0])]


def _heat(differences: Array) -> Array:
    colours: Array = matplotlib.colormaps["inferno"](differences / MAP_TOP, bytes=True)
    return colours[..., :3].transpose(2, 0, 1)

"""The page that shows an evaluation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from torch import Tensor

from mscc_data import pages
from mscc_data.numerics.types import Array
from mscc_data.pages import previews
from mscc_data.pages.charts import PALETTE, Chart
from mscc_models.evaluation import tables
from mscc_models.evaluation.scoring import METRICS
from mscc_models.evaluation.tables import Result

_MOST_PICTURED, _SIDE = 40, 256
_MAP_TOP = 10.0
_SHARES = np.linspace(0, 1, 101)


def write_page(path: Path, summary: dict[str, Any], results: Sequence[Result]) -> None:
    """Write the tables, the errors' distributions, and each result's best, median and worst."""
    methods = list(dict.fromkeys(result.entrant.model.name for result in results))
    colours = {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(methods)}
    cameras = list(dict.fromkeys(result.entrant.camera for result in results))
    pages.write_page(
        path,
        Path(__file__).with_name("scores.html"),
        conditions=tables.conditions(summary),
        warnings=summary["warnings"],
        tables={tables.TITLES[metric]: tables.table(summary, metric) for metric in METRICS},
        colours=colours,
        cameras=cameras,
        charts=[_charts([r for r in results if r.entrant.camera == c], colours) for c in cameras],
        pictured=[
            {
                "key": [cameras.index(r.entrant.camera), methods.index(r.entrant.model.name)],
                "samples": _samples(r),
            }
            for r in results[:_MOST_PICTURED]
        ],
        results=len(results),
        scale=pages.picture(_heat(np.linspace(0, _MAP_TOP, 256)[None]), lossless=True),
        map_top=_MAP_TOP,
    )


def write_comparison(path: Path, results: Sequence[Result]) -> None:
    """A picture with a row for each result: input, result, truth, on the first's median sample."""
    index = int(np.argsort(results[0].scores[:, 0])[len(results[0].scores) // 2])
    rows = []
    for result in results[:_MOST_PICTURED]:
        labels = "input", result.entrant.model.name, "truth"
        rows.append(list(map(previews.labelled, _images(result, index), labels)))
    previews.write_picture(path, np.block(rows))


def _charts(results: Sequence[Result], colours: dict[str, str]) -> list[Chart]:
    lights = results[0].bench.dataset.store.illuminants
    by_light = [result.scores[:, 0].reshape(-1, len(lights)).mean(axis=0) for result in results]
    names = [result.entrant.model.name for result in results]
    charts, keys = [], {name: key for key, name in enumerate(colours)}
    for column, metric in enumerate(METRICS):
        curves = [np.quantile(np.nan_to_num(r.scores[:, column]), _SHARES) for r in results]
        top = max(curve[-2] for curve in curves) or 1
        chart = Chart(tables.TITLES[metric], "Samples at or below, %", (0, top), (0, 100))
        for name, curve in zip(names, curves, strict=True):
            chart.add(curve, 100 * _SHARES, colours[name], name, keys[name])
        charts.append(chart)
    ids, top = (lights[0] - 1, lights[-1] + 1), 1.05 * float(np.max(by_light)) or 1
    chart = Chart("Illuminant id", "Mean Delta E00", ids, (0, top))
    for name, means in zip(names, by_light, strict=True):
        for light, mean in zip(lights, means, strict=True):
            chart.add(light, mean, colours[name], f"{name} under {light}: {mean:.2f}", keys[name])
    return [*charts, chart]


def _samples(result: Result) -> list[dict[str, Any]]:
    order, samples = np.argsort(result.scores[:, 0]), result.bench.dataset.samples
    chosen = {"Best": order[0], "Median": order[len(order) // 2], "Worst": order[-1]}
    shown = {i: list(map(pages.picture, _images(result, int(i)))) for i in set(chosen.values())}
    return [
        {
            "title": "{}: {} under illuminant {}, Delta E00 {:.2f}".format(
                rank, *samples[index], result.scores[index, 0]
            ),
            "pictures": shown[index],
        }
        for rank, index in chosen.items()
    ]


def _images(result: Result, index: int) -> list[Array]:
    """Input, result, truth and the map of Delta E00."""

    def small(image: Tensor) -> Array:
        return previews.shrink(image[0].cpu().numpy(), _SIDE)

    batch, prediction = result.bench.sample(result.entrant.model, index)
    protocol = result.bench.protocol
    counted = batch["valid"] | (not protocol.masks)
    differences = protocol.delta_e_map(prediction, batch["xyz"]) * counted
    colours = [previews.xyz_as_srgb(small(xyz)) for xyz in (prediction, batch["xyz"])]
    return [previews.with_gamma(small(batch["rgb"])), *colours, _heat(small(differences[None])[0])]


def _heat(differences: Array) -> Array:
    colours: Array = matplotlib.colormaps["inferno"](differences / _MAP_TOP, bytes=True)
    return colours[..., :3].transpose(2, 0, 1)

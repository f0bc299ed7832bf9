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
from mscc_models.evaluation.scoring import METRICS, Result

MOST_PICTURED, MAP_TOP = 40, 10.0

_SIDE, _MOST_ROWS = 256, 1000
_SHARES = np.linspace(0, 1, 101)


def write_page(path: Path, summary: dict[str, Any], results: Sequence[Result]) -> None:
    """Write the tables, the errors' distributions, and each result's best, median and worst."""
    methods = list(dict.fromkeys(result.entrant.label for result in results))
    colours = {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(methods)}
    cameras = list(dict.fromkeys(result.entrant.camera for result in results))
    by_camera = [[r for r in results if r.entrant.camera == camera] for camera in cameras]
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
                "key": [cameras.index(r.entrant.camera), methods.index(r.entrant.label)],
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
        found[title] = [[kind, *(result.entrant.label for result in results)]]
        found[title] += [[names[row], *map(tables.two_decimals, means[row])] for row in rows]
    return found


def _charts(results: Sequence[Result], colours: dict[str, str]) -> list[Chart]:
    dataset = results[0].bench.dataset
    lights, groups = (
        dataset.illuminants,
        np.unique(np.nonzero(dataset.chosen)[1], return_inverse=True)[1],
    )
    by_light = [result.means_by(groups, len(lights))[:, 0] for result in results]
    names = [result.entrant.label for result in results]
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

    batch, prediction = result.bench.sample(result.entrant.model, index)
    protocol = result.bench.protocol
    counted = batch["valid"] | (not protocol.masks)
    differences = protocol.delta_e_map(prediction, batch["xyz"]) * counted
    colours = [previews.xyz_as_srgb(small(xyz)) for xyz in (prediction, batch["xyz"])]
    return [previews.with_gamma(small(batch["rgb"])), *colours, _heat(small(differences[None])[0])]


def _heat(differences: Array) -> Array:
    colours: Array = matplotlib.colormaps["inferno"](differences / MAP_TOP, bytes=True)
    return colours[..., :3].transpose(2, 0, 1)

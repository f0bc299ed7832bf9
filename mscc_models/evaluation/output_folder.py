"""The folder that an evaluation writes, and what an earlier evaluation left in it."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mscc_data import MsccError
from mscc_data.runtime.overwriting import foreign_files_error
from mscc_data.runtime.saving import save_atomically
from mscc_data.runtime.text import for_spreadsheet
from mscc_models.evaluation.comparison_picture import write_comparison
from mscc_models.evaluation.metrics import metrics_in
from mscc_models.evaluation.page import write_page
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.summary import Summary
from mscc_models.evaluation.tables import format_markdown

_SUMMARY_JSON = "summary.json"
_SAMPLES_CSV = "samples.csv"
_SUMMARY_MARKDOWN = "summary.md"
_REPORT = "report.html"
_COMPARISON = "comparison.png"
_OTHER_FILES = (_SAMPLES_CSV, _SUMMARY_MARKDOWN, _REPORT, _COMPARISON)


def write_results(folder: Path, summary: Summary, results: Sequence[Result]) -> None:
    """Write the five files of an evaluation, in place of any earlier ones."""
    # The earlier files go first. Otherwise an interruption would leave them beside the new summary.
    for name in _OTHER_FILES:
        (folder / name).unlink(missing_ok=True)
    save_atomically(folder / _SUMMARY_JSON, json.dumps(summary, indent=2))
    save_atomically(folder / _SAMPLES_CSV, _format_samples_csv(results))
    save_atomically(folder / _SUMMARY_MARKDOWN, format_markdown(summary))
    write_page(folder / _REPORT, summary, results)
    write_comparison(folder / _COMPARISON, results)


def read_finished_summary(folder: Path) -> Summary | None:
    """Return the folder's summary, or None unless an evaluation wrote all of its files there."""
    if all((folder / name).exists() for name in _OTHER_FILES):
        return _read_summary(folder)
    return None


def require_no_foreign_files(folder: Path) -> None:
    """Raise an `MsccError` if writing would replace a file that no evaluation wrote."""
    if _read_summary(folder) is None:
        for name in (_SUMMARY_JSON, *_OTHER_FILES):
            if (folder / name).exists():
                raise foreign_files_error([folder / name], "mscc-eval")


def require_safe_to_write(folder: Path, settings: dict[str, Any]) -> None:
    """Raise an `MsccError` if writing would replace scores of other settings, or a user's files."""
    earlier = _read_summary(folder)
    if earlier is None:
        require_no_foreign_files(folder)
        return
    # The summaries of early releases have no `lights`, and are of all illuminants.
    earlier_settings = {"lights": "all"} | earlier["settings"]
    changes = [
        f"{key} was {earlier_settings.get(key)}, and is now {value}"
        for key, value in settings.items()
        if earlier_settings.get(key) != value
    ]
    if changes:
        raise MsccError(
            f"{folder} holds scores that were made with other settings: {'; '.join(changes)}. "
            "Choose another output, or add --overwrite."
        )


def _read_summary(folder: Path) -> Summary | None:
    """Return the content of `summary.json`, or None if it is missing or is not one of mscc's."""
    try:
        summary = json.loads((folder / _SUMMARY_JSON).read_bytes())
        is_own = isinstance(summary["settings"], dict) and isinstance(summary["results"], list)
        return summary if is_own else None
    except (OSError, ValueError, RecursionError, KeyError, TypeError):
        return None


def _format_samples_csv(results: Sequence[Result]) -> str:
    """Return a line for each sample of each result, with a column for each metric that occurs."""
    keys = [metric.key for metric in metrics_in(*(result.scores for result in results))]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["scene", "illuminant", "camera", "method", *keys])
    for result in results:
        label = for_spreadsheet(result.label)
        for index, (scene, illuminant) in enumerate(result.samples.ids):
            cells = [_format_cell(result, key, index) for key in keys]
            writer.writerow([for_spreadsheet(scene), illuminant, result.camera, label, *cells])
    return text.getvalue()


def _format_cell(result: Result, key: str, index: int) -> str:
    """Format one sample's score. The cell is empty if the metric does not apply or is undefined."""
    if key not in result.scores or math.isnan(result.scores[key][index]):
        return ""
    return f"{result.scores[key][index]:.6f}"

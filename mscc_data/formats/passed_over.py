"""Tell the user what a search of a folder did not use, so that nothing is left out in silence."""

from collections.abc import Sequence
from pathlib import Path

from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_count, format_names


def report_passed_over(folder: Path, entries: Sequence[Path], rule: str) -> None:
    """Warn of how many subfolders and files a search has passed over, if there are any.

    Parameters
    ----------
    folder
        The folder that was searched, as the user named it.
    entries
        The subfolders and the files that were not used.
    rule
        A sentence that says what the search does use.
    """
    subfolders = [entry for entry in entries if entry.is_dir()]
    files = [entry for entry in entries if not entry.is_dir()]
    counts = [
        f"{format_count(len(paths), noun)} ({format_names([path.name for path in paths])})"
        for paths, noun in ((subfolders, "subfolder"), (files, "file"))
        if paths
    ]
    if counts:
        log.warning("%s: passed over %s. %s", folder, " and ".join(counts), rule)

"""Files of every format, cut short or with bytes flipped. Each gives a result or one message.

    python -m tests.data.damaging FIRST_SEED COUNT

runs many. It caps its own memory, and prints what went wrong.
"""

import faulthandler
import logging
import resource
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

from mscc_data import MsccError, read_scene, read_spectra
from mscc_data.formats.guards import ReadFailure
from mscc_data.spectra import GRID
from tests.data import cube_writers, curve_writers

ROOM, SECONDS = 2**30, 10


def originals(folder):
    """For each way of saving: its folder, the path to read, and the reader."""
    random = np.random.default_rng(0)
    cube, curves = random.integers(2**16, size=(31, 5, 7), dtype=np.uint16), random.random((3, 31))
    ways = [(way, read_scene, (cube,)) for way in cube_writers.WRITERS.items()]
    ways += [(way, read_spectra, (GRID, curves)) for way in curve_writers.WRITERS.items()]
    for number, ((name, write), read, content) in enumerate(ways):
        (own := folder / f"{number} {name}").mkdir()
        yield own, write(own, *content), read


def damage(content, random):
    if random.random() < 0.25:
        return content[: random.integers(len(content))]
    damaged = np.frombuffer(content, np.uint8).copy()
    # Half of the time near the start, where the headers are.
    places = random.integers(
        min(len(content), random.choice([400, 10**9])), size=random.integers(1, 5)
    )
    damaged[places] ^= random.choice([1, 2, 16, 64, 128, 255], len(places)).astype(np.uint8)
    return damaged.tobytes()


def faults(first, count):
    folder = Path(tempfile.mkdtemp())
    ways = list(originals(folder))
    room = psutil.Process().memory_info().data + ROOM
    resource.setrlimit(resource.RLIMIT_DATA, (room, room))
    for seed in range(first, first + count):
        random, (own, path, read) = np.random.default_rng(seed), ways[seed % len(ways)]
        files = sorted(file for file in own.rglob("*") if file.is_file())
        whole = (file := files[random.integers(len(files))]).read_bytes()
        file.write_bytes(damage(whole, random))
        (folder / "seed").write_text(str(seed))  # For the one that crashes.
        faulthandler.dump_traceback_later(6 * SECONDS, exit=True)
        start = time.process_time()
        try:
            read(path)
        except MsccError as error:
            if isinstance(error, ReadFailure) or str(own) not in str(error) or "\n" in str(error):
                yield f"{seed}: {error!r}"
        except Exception as error:
            yield f"{seed}, {own.name}: {error!r}"
        if time.process_time() - start > SECONDS:
            yield f"{seed}, {own.name}: slow"
        file.write_bytes(whole)
    faulthandler.cancel_dump_traceback_later()
    shutil.rmtree(folder)


def main(first, count):
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    for fault in faults(first, count):
        print(fault, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

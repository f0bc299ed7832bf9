"""Whether two 16-bit cubes show one scene, apart from the rounding of a format."""

from collections.abc import Iterable

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

SKETCH_RADIUS = 0.1
"""The distance within which the sketches of such cubes lie."""

_BLOCKS = (2, 4, 4)
_LARGEST_STEP, _MEAN_STEP, _OF_CONTRAST = 0.02, 0.006, 0.05


def sketch(pieces: Iterable[Array]) -> str:
    """The means of 32 blocks of a scene's pieces, less their mean and of length 1, as text."""
    means = np.zeros(_BLOCKS)
    for cube in pieces:
        for band, part in enumerate(np.array_split(cube, _BLOCKS[0])):
            image = part.sum(axis=0, dtype=np.uint32) / len(part)
            for axis, side in enumerate(image.shape):
                starts = np.arange(_BLOCKS[1]) * side // _BLOCKS[1]
                sizes = np.diff(starts, append=side).clip(min=1)
                image = np.add.reduceat(image, starts, axis) / np.expand_dims(sizes, 1 - axis)
            means[band] += image
    means -= means.mean()
    return np.rint(127 * means / (np.linalg.norm(means) or 1)).astype(np.int8).tobytes().hex()


def as_point(text: str) -> FloatArray:
    """A sketch as a vector."""
    return np.frombuffer(bytes.fromhex(text), np.int8) / 127


def are_alike(pairs: Iterable[tuple[Array, Array]]) -> bool:
    """Whether two scenes' pieces differ by no more than 8-bit codes would."""
    sums, largest, peak = np.zeros(4), 0.0, 0.0
    for first, second in pairs:
        for ours, theirs in zip(first, second, strict=True):
            values = ours.ravel().astype(np.float64)
            step = np.abs(values - theirs.ravel())
            largest, peak = max(largest, step.max()), max(peak, values.max())
            sums += values.size, values.sum(), values @ values, step @ step
    _, mean, square, step_square = sums / sums[0]
    contrast = np.sqrt(max(square - mean**2, 0))
    is_near = np.sqrt(step_square) <= min(_MEAN_STEP * peak, _OF_CONTRAST * contrast)
    return bool(is_near and largest <= _LARGEST_STEP * peak)

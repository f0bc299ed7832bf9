"""Detection of near-duplicate scenes: one scene that was saved twice, with different rounding.

Comparing all pixels of all pairs of scenes would be slow. So each scene gets a "sketch", a
perceptual hash of 32 numbers, and only scenes with close sketches are compared pixel by pixel.

A scene is given as its pieces, which are 16-bit cubes shaped (band, y, x). A scene has several
pieces if it was cut into tiles, and otherwise one.
"""

from collections.abc import Iterable

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

SKETCH_RADIUS = 0.1
"""The sketches of near-duplicates lie within this Euclidean distance of each other."""

# A sketch divides a cube into 2 x 4 x 4 blocks.
_BAND_GROUPS = 2
_BLOCKS_PER_SIDE = 4
_INT8_SCALE = 127

# The limits on the difference between near-duplicates, as shares of the first scene's largest
# value (its peak) or of its standard deviation.
_MAX_ERROR_OF_PEAK = 0.02
_MAX_RMS_ERROR_OF_PEAK = 0.006
_MAX_RMS_ERROR_OF_STD = 0.05


def sketch(pieces: Iterable[Array]) -> str:
    """Compute a scene's sketch from the means of 32 blocks, each summed over the scene's pieces.

    Returns
    -------
    str
        The 32 values, shifted to a mean of 0 and scaled to a vector of length 1, as signed bytes in
        hexadecimal.
    """
    means = np.zeros((_BAND_GROUPS, _BLOCKS_PER_SIDE, _BLOCKS_PER_SIDE))
    for cube in pieces:
        for group, bands in enumerate(np.array_split(cube, _BAND_GROUPS)):
            mean_image = bands.sum(axis=0, dtype=np.uint32) / len(bands)
            means[group] += _block_means(mean_image)
    means -= means.mean()
    length = np.linalg.norm(means) or 1  # A uniform scene has a length of 0.
    codes = np.rint(_INT8_SCALE * means / length).astype(np.int8)
    return codes.tobytes().hex()


def _block_means(image: FloatArray) -> FloatArray:
    """Reduce an image (y, x) to the means of 4 x 4 blocks of almost equal size."""
    for axis, length in enumerate(image.shape):
        starts = np.arange(_BLOCKS_PER_SIDE) * length // _BLOCKS_PER_SIDE
        # An axis of under 4 pixels has empty blocks, for which `reduceat` gives one pixel.
        block_lengths = np.diff(starts, append=length).clip(min=1)
        other_axis = 1 - axis
        image = np.add.reduceat(image, starts, axis) / np.expand_dims(block_lengths, other_axis)
    return image


def decode_sketch(text: str) -> FloatArray:
    """Decode the text of a sketch to a vector of 32 values."""
    return np.frombuffer(bytes.fromhex(text), np.int8) / _INT8_SCALE


def are_near_duplicates(pairs: Iterable[tuple[Array, Array]]) -> bool:
    """Test whether two scenes differ by no more than quantisation to 8 bits would explain.

    Parameters
    ----------
    pairs
        Each piece of the first scene, with the corresponding piece of the second scene.

    Returns
    -------
    bool
        Whether both the largest difference and the root-mean-square difference are small.
    """
    count = 0
    value_sum = 0.0
    squared_value_sum = 0.0
    squared_error_sum = 0.0
    peak = 0.0
    max_error = 0.0
    for first_cube, second_cube in pairs:
        for first_band, second_band in zip(first_cube, second_cube, strict=True):
            values = first_band.ravel().astype(np.float64)
            errors = np.abs(values - second_band.ravel())
            count += values.size
            value_sum += values.sum()
            squared_value_sum += values @ values
            squared_error_sum += errors @ errors
            peak = max(peak, values.max())
            max_error = max(max_error, errors.max())

    sums = np.array([value_sum, squared_value_sum, squared_error_sum])
    mean, mean_square, mean_squared_error = sums / count
    std = np.sqrt(max(mean_square - mean**2, 0))
    rms_error = np.sqrt(mean_squared_error)
    # The limit from the standard deviation keeps two different scenes of low contrast apart.
    max_rms_error = min(_MAX_RMS_ERROR_OF_PEAK * peak, _MAX_RMS_ERROR_OF_STD * std)
    return bool(rms_error <= max_rms_error and max_error <= _MAX_ERROR_OF_PEAK * peak)

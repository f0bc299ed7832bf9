"""Fast versions of the layers of cmKAN that work within single pixels.

These layers are fastest as matrix products on chunks of pixels that fit a CPU's cache. A chunk is
a part of an image's pixels, in row order. Each function says whether its chunks are shaped
(batch, channel, pixel) or (batch, pixel, channel).
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from mscc_models.devices import split_for_cache

MIN_SQUARED_LENGTH = 1e-24
"""The square of the smallest length that `torch.nn.functional.normalize` divides by."""

_CHUNK_PIXELS = 2**15  # Over all images of a batch.
_MIN_CHUNK_PIXELS_PER_IMAGE = 256


def split_pixels(image: Tensor) -> tuple[Tensor, ...]:
    """Split images (batch, channel, y, x) into chunks (batch, channel, pixel)."""
    chunk_length = max(_MIN_CHUNK_PIXELS_PER_IMAGE, _CHUNK_PIXELS // image.shape[0])
    return split_for_cache(image.flatten(2), chunk_length, 2)


def join_pixels(chunks: Iterable[Tensor], reference: Tensor) -> Tensor:
    """Join chunks (batch, pixel, channel) into images (batch, channel, y, x) of a given size."""
    batch_size, _, height, width = reference.shape
    pixels = torch.cat(list(chunks), dim=1)
    return pixels.reshape(batch_size, height, width, pixels.shape[2]).permute(0, 3, 1, 2)


def apply_pointwise(layer: nn.Conv2d, chunk: Tensor) -> Tensor:
    """Apply a 1x1 convolution to a chunk (batch, channel, pixel)."""
    assert layer.bias is not None
    weights = layer.weight.flatten(1).expand(chunk.shape[0], -1, -1)
    return (weights @ chunk).add_(layer.bias[:, None])


def normalise_and_project(
    norm: nn.LayerNorm, layer: nn.Conv2d, chunks: Iterable[Tensor]
) -> Iterator[Tensor]:
    """Apply a LayerNorm over each pixel's channels, and then a 1x1 convolution.

    torch's own LayerNorm is several times slower on so few channels.

    Parameters
    ----------
    norm, layer
        The LayerNorm and the convolution, of which only the parameters are used.
    chunks
        Chunks shaped (batch, channel, pixel).

    Yields
    ------
    Tensor
        The result for each chunk, shaped (batch, pixel, channel).
    """
    assert layer.bias is not None
    layer_weight = layer.weight.flatten(1)
    channels = len(norm.weight)
    # Multiplying a pixel by this matrix subtracts the mean of the pixel's channels.
    centring = layer_weight.new_ones(channels).diag() - 1 / channels
    # The LayerNorm's own scale and shift become a part of the convolution.
    weight = (layer_weight * norm.weight).T
    bias = layer_weight @ norm.bias + layer.bias
    for chunk in chunks:
        batch_size = chunk.shape[0]
        centred = centring.expand(batch_size, -1, -1) @ chunk
        variance = (centred * centred).mean(1, keepdim=True)
        standardised = centred * (variance + norm.eps).rsqrt()
        yield torch.baddbmm(bias, standardised.mT, weight.expand(batch_size, -1, -1))


def sum_of_squares(chunks: list[Tensor], reference: Tensor) -> Tensor:
    """Sum each channel's squares over all pixels of an image.

    Parameters
    ----------
    chunks
        All of the image's chunks, shaped (batch, pixel, channel).
    reference
        Any tensor (batch, channel, y, x) with the image's height and width.

    Returns
    -------
    Tensor
        The sums, shaped (batch, channel).
    """
    if torch.compiler.is_exporting():
        # onnxruntime adds float32 values one by one, and so loses a photograph's later pixels to
        # rounding. An export, which has a single chunk, therefore adds up each row first.
        squares = (chunks[0] * chunks[0]).unflatten(1, reference.shape[2:])
        return squares.sum(2).sum(1)
    chunk_sums = [(chunk * chunk).sum(1) for chunk in chunks]
    return torch.stack(chunk_sums).sum(0)

"""Transforms that are matrices: one matrix for each image, or a grid of matrices across it."""

import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_models.devices import split_for_cache
from mscc_models.transforms.root_polynomial import LINEAR_TERMS, ROOT_FLOOR, ROOT_TERMS, root_terms
from mscc_models.transforms.transform import Scope, Transform

_MATRIX_SHAPES = ((3, len(LINEAR_TERMS)), (3, len(ROOT_TERMS)))

# How much of an image is converted at a time, so that the work stays in a processor's cache.
_PRODUCT_CHUNK_PIXELS = 2**16
_TERMWISE_CHUNK_PIXELS = 2**18
_CHUNK_ROWS = 64


class MatrixTransform(Transform):
    """One colour matrix for each image of a batch.

    Parameters
    ----------
    matrix
        Matrices whose rows give X, Y and Z. The shape (batch, 3, 3) multiplies raw R, G and B. The
        shape (batch, 3, 6) multiplies the root polynomial R, G, B, sqrt(RG), sqrt(GB), sqrt(BR).
        The white balance is a part of the matrix.

    Raises
    ------
    MsccError
        If `matrix` has another shape.
    """

    def __init__(self, matrix: Tensor) -> None:
        if tuple(matrix.shape[1:]) not in _MATRIX_SHAPES:
            raise MsccError(
                f"a MatrixTransform was given the shape {tuple(matrix.shape)}. Give it a matrix "
                "for each image, shaped (batch, 3, 3) or (batch, 3, 6)."
            )
        self._matrix = matrix

    def apply(self, rgb: Tensor, top: int = 0, height: int | None = None) -> Tensor:
        """Convert raw images, or a horizontal strip of them, to XYZ.

        Parameters
        ----------
        rgb
            Linear camera RGB without white balance, shaped (batch, 3, y, x), from 0 to 1.
        top, height
            The strip's place in the image, which makes no difference to this transform.

        Returns
        -------
        Tensor
            CIE XYZ, with the shape of `rgb`. The values are not clipped.
        """
        matrix = self._matrix.to(rgb)
        pixels = rgb.flatten(2)
        if self.terms == LINEAR_TERMS:
            return (matrix @ pixels).view(rgb.shape)
        chunks = split_for_cache(pixels, _PRODUCT_CHUNK_PIXELS, dim=2)
        xyz_chunks = [matrix @ root_terms(chunk) for chunk in chunks]
        return torch.cat(xyz_chunks, dim=2).reshape(rgb.shape)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms that the columns of `matrix` multiply."""
        is_linear = self._matrix.shape[2] == len(LINEAR_TERMS)
        return LINEAR_TERMS if is_linear else ROOT_TERMS

    @property
    def matrix(self) -> Tensor:
        """Each image's matrix, shaped (batch, 3, term)."""
        return self._matrix


class MatrixGridTransform(Transform):
    """A square grid of root-polynomial matrices, which are interpolated bilinearly across an image.

    A grid of one cell is a global transform.

    Parameters
    ----------
    matrices
        The matrix at the centre of each cell, shaped (batch, row, column, 3, 6).
    rgb_offset
        A scalar that is added to the raw RGB first, to give back what flooring to codes took.
    xyz_offset
        A scalar that is subtracted from the result, to match XYZ that was floored to codes.
    """

    def __init__(self, matrices: Tensor, rgb_offset: Tensor, xyz_offset: Tensor) -> None:
        self._matrices = matrices
        self._rgb_offset = rgb_offset
        self._xyz_offset = xyz_offset
        self._cells_per_side = matrices.shape[1]

    def apply(self, rgb: Tensor, top: int = 0, height: int | None = None) -> Tensor:
        """Convert raw images (batch, 3, y, x), or the strip that begins at `top`, to XYZ."""
        if self.scope == "global":
            matrix = self._matrices[:, 0, 0, :, :, None]
            chunks = split_for_cache(rgb.flatten(2), _TERMWISE_CHUNK_PIXELS, dim=2)
            xyz_chunks = [self._multiply(matrix, chunk) for chunk in chunks]
            return _concatenate(xyz_chunks).reshape(rgb.shape)
        return self._apply_interpolated(rgb, top, height or rgb.shape[2])

    @property
    def scope(self) -> Scope:
        """Whether the transform is ``"global"``, with one cell, or ``"local"``."""
        return "global" if self._cells_per_side == 1 else "local"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the root polynomial's terms."""
        return ROOT_TERMS

    @property
    def matrix(self) -> Tensor:
        """The mean of the cells' matrices, shaped (batch, 3, 6)."""
        return self._matrices.flatten(1, 2).mean(dim=1)

    @property
    def matrix_map(self) -> Tensor | None:
        """The cells' matrices, or None if there is only one cell."""
        return self._matrices if self.scope == "local" else None

    def _apply_interpolated(self, rgb: Tensor, top: int, height: int) -> Tensor:
        """Interpolate the matrices down the rows and then along each row, and apply them."""
        row_count, width = rgb.shape[2:]
        vertical_weights = self._interpolation_weights(height, top, row_count)
        horizontal_weights = self._interpolation_weights(width, 0, width).T
        grid_last = self._matrices.movedim((1, 2), (3, 4))
        row_matrices = vertical_weights @ grid_last  # (batch, 3, 6, y, column)
        # A matrix for every pixel takes six times the image's memory, so few rows get one at once.
        matrix_chunks = split_for_cache(row_matrices, _CHUNK_ROWS, dim=3)
        rgb_chunks = split_for_cache(rgb, _CHUNK_ROWS, dim=2)
        xyz_chunks = [
            self._multiply(matrices @ horizontal_weights, rows)
            for matrices, rows in zip(matrix_chunks, rgb_chunks, strict=True)
        ]
        return _concatenate(xyz_chunks)

    def _interpolation_weights(self, side_length: int, first: int, count: int) -> Tensor:
        """Return each cell's weight, shaped (pixel, cell), at `count` pixels of an image's side."""
        device = self._matrices.device
        pixel_centres = torch.arange(count, device=device) + (first + 0.5)
        # The positions are measured in cells, from the centre of the first cell.
        positions = pixel_centres * self._cells_per_side / side_length - 0.5
        positions = positions.clamp(0, self._cells_per_side - 1)
        cell_centres = torch.arange(self._cells_per_side, device=device)
        distances = (positions[:, None] - cell_centres).abs()
        return (1 - distances).relu()

    def _multiply(self, matrices: Tensor, rgb: Tensor) -> Tensor:
        """Multiply the terms of `rgb` (batch, 3, ...) by `matrices` (batch, 3, 6, ...)."""
        rgb = rgb + self._rgb_offset
        root_r, root_g, root_b = rgb.clamp(min=ROOT_FLOOR).sqrt_().split(1, dim=1)
        terms = [*rgb.split(1, dim=1), root_r * root_g, root_g * root_b, root_b * root_r]
        columns = matrices.unbind(dim=2)
        # Adding term by term is faster than a matrix product with so few rows.
        xyz = torch.addcmul(-self._xyz_offset, columns[0], terms[0])
        for column, term in zip(columns[1:], terms[1:], strict=True):
            xyz.addcmul_(column, term)
        return xyz


def _concatenate(chunks: list[Tensor]) -> Tensor:
    """Join chunks along their third axis, without copying a single chunk."""
    return torch.cat(chunks, dim=2) if len(chunks) > 1 else chunks[0]

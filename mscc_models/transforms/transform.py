"""The interface of a colour transform, and a transform that is given as a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

from torch import Tensor

Scope = Literal["global", "local", "image"]
"""What the result for a pixel depends on: see `Transform.scope`."""


class Transform(ABC):
    """A colour transform from raw RGB to CIE XYZ, for each image of one batch.

    A subclass must define `apply`. The other members have defaults, which describe a transform
    that is the same all over an image and is not a matrix.
    """

    @abstractmethod
    def apply(self, rgb: Tensor, top: int = 0, height: int | None = None) -> Tensor:
        """Convert raw images, or a horizontal strip of them, to XYZ.

        Parameters
        ----------
        rgb
            Linear camera RGB without white balance, shaped (batch, 3, y, x), from 0 to 1.
        top
            The row of the whole image at which the strip begins.
        height
            The height of the whole image in pixels. None means that `rgb` is the whole image.

        Returns
        -------
        Tensor
            CIE XYZ under D65, with the shape of `rgb`. The values are not clipped.
        """

    @property
    def scope(self) -> Scope:
        """What the result for a pixel depends on.

        A ``"global"`` transform depends on the pixel's colour alone, so a look-up table can hold
        it. A ``"local"`` transform also depends on the pixel's position. Both can be applied strip
        by strip. An ``"image"`` transform looks at other pixels, and needs the whole image at once.
        """
        return "global"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms that the columns of `matrix` multiply, such as ``"R"``."""
        return ()

    @property
    def matrix(self) -> Tensor | None:
        """Each image's matrix, shaped (batch, 3, term), or None. Its rows give X, Y and Z."""
        return None

    @property
    def matrix_map(self) -> Tensor | None:
        """A local transform's matrices, shaped (batch, row, column, 3, term), or None."""
        return None


class FunctionTransform(Transform):
    """A transform that is known only as a function.

    Parameters
    ----------
    function
        Converts raw RGB (batch, 3, y, x) to XYZ. For the scope ``"local"`` it also takes the
        strip's `top` and the image's `height`, as `Transform.apply` does.
    scope
        What the result for a pixel depends on.
    terms
        The terms of a matrix that the method reports apart from the transform.
    """

    def __init__(
        self, function: Callable[..., Tensor], scope: Scope, terms: tuple[str, ...] = ()
    ) -> None:
        self._function = function
        self._scope = scope
        self._terms = terms

    def apply(self, rgb: Tensor, top: int = 0, height: int | None = None) -> Tensor:
        """Call the function on raw images, or on a strip of them."""
        if self._scope == "local" and height is not None:
            return self._function(rgb, top, height)
        return self._function(rgb)

    @property
    def scope(self) -> Scope:
        """What the result for a pixel depends on."""
        return self._scope

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the matrix that the method reports, if it reports one."""
        return self._terms

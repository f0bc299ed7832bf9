"""A solver for small linear systems that can also be exported to ONNX, which has no solver."""

import torch
from torch import Tensor


def solve(matrices: Tensor, right_sides: Tensor) -> Tensor:
    """Solve ``matrices @ x = right_sides`` for x.

    Parameters
    ----------
    matrices
        Positive definite matrices, shaped (..., n, n).
    right_sides
        The right-hand sides, shaped (..., n, k).

    Returns
    -------
    Tensor
        The solutions, shaped (..., n, k).
    """
    if torch.compiler.is_exporting():
        return _gauss_jordan(matrices, right_sides)
    return torch.linalg.solve_ex(matrices, right_sides)[0]


def _gauss_jordan(matrices: Tensor, right_sides: Tensor) -> Tensor:
    """Solve by Gauss-Jordan elimination, which needs no pivoting on positive definite matrices."""
    size = matrices.shape[-1]
    augmented = torch.cat([matrices, right_sides], -1)
    # With a pivot above 1, the subtraction in the pivot's own row would cancel digits.
    augmented = augmented / matrices.amax((-2, -1), keepdim=True)
    identity = torch.eye(size, device=augmented.device)
    for index in range(size):
        pivot_row = augmented.narrow(-2, index, 1)
        pivot_column = augmented.narrow(-1, index, 1)
        # Subtracting 1 from the pivot makes one update do two things: it clears the column in all
        # other rows, and it divides the pivot's own row by the pivot.
        multiples = pivot_column - identity.narrow(1, index, 1)
        normalised_row = pivot_row / pivot_row.narrow(-1, index, 1)
        augmented = augmented - multiples * normalised_row
    return augmented[..., size:]

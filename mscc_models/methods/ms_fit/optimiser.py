"""The optimiser of ms-fit: Muon (Jordan et al., 2024) for large matrices, and Adam for the rest.

Muon moves a weight matrix along the orthogonal matrix that is nearest to the matrix's momentum, so
that all directions learn about equally fast. It is written here because torch's own Muon works in
bfloat16, which most processors only emulate.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MUON_RATE_FACTOR = 6.0  # Muon's learning rate, as a multiple of Adam's.
_MUON_MOMENTUM = 0.95
_ADAM_BETAS = (0.9, 0.99)
_MAX_GRADIENT_NORM = 5.0

_NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.775, 2.0315)  # From Jordan et al.
_NEWTON_SCHULZ_ITERATIONS = 5


class Muon(torch.optim.Adam):
    """Updates some matrices by Muon, and all other parameters by Adam.

    Parameters
    ----------
    parameters
        All parameters to train, including the `muon_matrices`.
    muon_matrices
        The weight matrices that Muon updates.
    learning_rate
        Adam's learning rate. Muon's rate is a fixed multiple, so one schedule sets both.
    """

    def __init__(
        self, parameters: list[nn.Parameter], muon_matrices: Iterable[Tensor], learning_rate: float
    ) -> None:
        super().__init__(parameters, learning_rate, betas=_ADAM_BETAS, fused=True)
        # Matrices of one shape are orthogonalised together, as a batch.
        self._matrices_by_shape: dict[torch.Size, list[Tensor]] = defaultdict(list)
        for matrix in muon_matrices:
            self._matrices_by_shape[matrix.shape].append(matrix)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Limit the norm of the whole gradient, and update every parameter once."""
        group = self.param_groups[0]
        nn.utils.clip_grad_norm_(group["params"], _MAX_GRADIENT_NORM, foreach=True)
        muon_rate = _MUON_RATE_FACTOR * group["lr"]
        for (rows, columns), matrices in self._matrices_by_shape.items():
            momenta = torch.stack([self._consume_gradient(matrix) for matrix in matrices])
            # An orthogonal matrix that is tall has short rows, which a longer step makes up for.
            step_size = muon_rate * max(1, rows / columns) ** 0.5
            for matrix, direction in zip(matrices, _orthogonalise(momenta), strict=True):
                matrix.sub_(direction, alpha=step_size)
        return super().step(closure)

    def _consume_gradient(self, matrix: Tensor) -> Tensor:
        """Add a matrix's gradient to its momentum, and return Nesterov's look-ahead momentum."""
        gradient = matrix.grad
        assert gradient is not None
        matrix.grad = None  # Adam skips a parameter that has no gradient.
        state = self.state[matrix]
        if not state:
            # Muon does not use `step`, but Adam cannot load a saved state that lacks one.
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(matrix))
        momentum = state["momentum"].lerp_(gradient, 1 - _MUON_MOMENTUM)
        return gradient.lerp(momentum, _MUON_MOMENTUM)


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Bring the singular values of matrices (batch, row, column) near 1, by Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        # The transpose has the smaller Gram matrix.
        return _orthogonalise(matrices.mT).mT
    linear, cubic, quintic = _NEWTON_SCHULZ_COEFFICIENTS
    # The iteration needs singular values of at most 1.
    result = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-9)
    for _ in range(_NEWTON_SCHULZ_ITERATIONS):
        # With G = X X', the next X is linear * X + (cubic * G + quintic * G G) X.
        gram = result @ result.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        result = torch.baddbmm(result, polynomial, result, beta=linear)
    return result

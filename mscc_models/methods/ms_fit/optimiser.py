"""Muon (Jordan et al., 2024) for the hidden layers, and Adam for the rest.

torch's own Muon works in bfloat16, which most processors only emulate.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_RATE_OVER_ADAMS, _MOMENTUM, _LONGEST_GRADIENT = 6.0, 0.95, 5.0
_NEWTON_SCHULZ, _ITERATIONS = (3.4445, -4.775, 2.0315), 5


class Muon(torch.optim.Adam):
    """Steps along the orthogonal matrix that is nearest to each of the `hidden` ones' momentum."""

    def __init__(
        self, parameters: list[nn.Parameter], hidden: Iterable[Tensor], rate: float
    ) -> None:
        super().__init__(parameters, rate, betas=(0.9, 0.99), fused=True)
        self._alike: dict[torch.Size, list[Tensor]] = defaultdict(list)
        for matrix in hidden:
            self._alike[matrix.shape].append(matrix)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        nn.utils.clip_grad_norm_(self.param_groups[0]["params"], _LONGEST_GRADIENT, foreach=True)
        rate = _RATE_OVER_ADAMS * self.param_groups[0]["lr"]
        for (rows, columns), matrices in self._alike.items():
            directions = _orthogonal(torch.stack([self._look_ahead(m) for m in matrices]))
            for matrix, direction in zip(matrices, directions, strict=True):
                matrix.sub_(direction, alpha=rate * max(1, rows / columns) ** 0.5)
        return super().step(closure)

    def _look_ahead(self, matrix: Tensor) -> Tensor:
        """Nesterov's momentum. It takes the gradient away, so that Adam passes the matrix over."""
        gradient, matrix.grad = matrix.grad, None
        assert gradient is not None
        if not (state := self.state[matrix]):  # Adam loads no state that lacks a step.
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(matrix))
        return gradient.lerp(state["momentum"].lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM)


def _orthogonal(matrices: Tensor) -> Tensor:
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT).mT
    a, b, c = _NEWTON_SCHULZ
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-9)
    for _ in range(_ITERATIONS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x

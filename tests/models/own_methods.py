"""Methods as a user would write them."""

import torch
from torch import nn


class Linear(nn.Module):
    def __init__(self, ms_channels):
        super().__init__()
        self.matrix = nn.Sequential(nn.Dropout(0.1), nn.Linear(ms_channels, 9))

    def forward(self, rgb, ms):
        matrix = torch.eye(3) + self.matrix(ms.mean((2, 3))).view(-1, 3, 3)
        return torch.einsum("boi,biyx->boyx", matrix, rgb)


class Singular(Linear):
    def forward(self, rgb, ms):
        return super().forward(rgb, ms) / (0 if self.training else 1)


class Unchanged(nn.Module):
    inputs = ("rgb",)

    def forward(self, rgb, ms):
        return rgb

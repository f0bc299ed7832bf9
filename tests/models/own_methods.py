"""Methods as a user would write them."""

import torch
from torch import nn

from mscc_models import Explanation, Method, Objective, Samples


class Linear(nn.Module):
    """A colour matrix that is a linear function of the mean of the MS image."""

    def __init__(self, ms_channels):
        super().__init__()
        self.matrix = nn.Sequential(nn.Dropout(0.1), nn.Linear(ms_channels, 9))

    def forward(self, rgb, ms):
        matrix = torch.eye(3) + self.matrix(ms.mean((2, 3))).view(-1, 3, 3)
        return torch.einsum("boi,biyx->boyx", matrix, rgb)


class Singular(Linear):
    """Divides by zero in training."""

    def forward(self, rgb, ms):
        return super().forward(rgb, ms) / (0 if self.training else 1)


class Greedy(Linear):
    """Asks for more memory than any machine has."""

    def forward(self, rgb, ms):
        return torch.empty(2**50)


class Unchanged(nn.Module):
    """Returns its input, and has nothing to learn."""

    inputs = ("rgb",)

    def forward(self, rgb, ms):
        return rgb


class Gain(nn.Module):
    """Multiplies by a learned gain, and adds a fixed floor."""

    def __init__(self, floor):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(()))
        self.floor = floor

    def forward(self, rgb, ms):
        return rgb * self.gain + self.floor


class Doubled(Samples):
    """Random images whose target is twice the image."""

    def __len__(self):
        return 12

    def draw(self, count, seed):
        rgb = torch.rand(count, 3, 2, 2, generator=torch.Generator().manual_seed(seed))
        return {"rgb": rgb, "target": 2 * rgb}


class Doubling(Objective):
    """Teaches `Gain` a gain of 2, from a start near that value."""

    def samples(self, training):
        return Doubled()

    def start(self, batches):
        self.module.gain.data.fill_(1.8)

    def forward(self, batch):
        target = batch.get("target", 2 * batch["rgb"])
        return (self.model(batch) - self.module.floor - target).square().mean()


def explain(module, rgb, ms):
    gains = module.gain.expand(rgb.shape[0])
    return Explanation(lambda strip: module(strip, None), {"gain": gains})


DOUBLE = Method(
    Gain,
    inputs=("rgb",),
    arguments={"floor": 0.01},
    objective=Doubling,
    defaults={"epochs": 20, "batch_size": 4, "learning_rate": 0.02, "patience": 0},
    explain=explain,
)


class Balanced(Gain):
    """Divides by the camera's response to a flat illuminant."""

    def use(self, rig):
        self.white = torch.tensor(rig.camera.sum(1)).float().view(3, 1, 1)

    def forward(self, rgb, ms):
        return super().forward(rgb / self.white, ms)


BALANCED = Method(Balanced, inputs=("rgb",), arguments={"floor": 0.0}, uses_curves=True)

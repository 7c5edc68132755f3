"""What `graphfill.detect.network` evaluates, in a form that can be differentiated; and its optimiser."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from graphfill._util.arrays import Array
from graphfill.detect import network

WIDTHS = (32, 48, 64, 112)


def _layer(inputs: int, outputs: int, stride: int = 1, size: int = 3) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, stride, size // 2)
    nn.init.orthogonal_(layer.weight, 1.3 if size > 1 else 0.7)
    return layer


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        for scale, (finer, width) in enumerate(pairwise((4 * len(network.FEATURES), *WIDTHS))):
            self.layers[f"enter{scale}"] = _layer(finer, width, 2 if scale else 1)
            for name in (*network.DESCENT[scale], f"up{scale}"):
                self.layers[name] = _layer(width, width)
            if scale:
                self.layers[f"lift{scale}"] = _layer(width, finer, size=1)
        self.leave = nn.Conv2d(WIDTHS[0], 4 * len(network.OUTPUTS), 1)
        # Damage is rare.
        nn.init.constant_(self.leave.bias, -4)

    def forward(self, planes: Tensor) -> Tensor:
        grid, finer = functional.pixel_unshuffle(planes, 2).contiguous(memory_format=torch.channels_last), []
        for scale, names in enumerate(network.DESCENT):
            for name in (f"enter{scale}", *names):
                grid = self.layers[name](grid).relu_()
            finer.append(grid)
        for scale in reversed(range(len(WIDTHS))):
            grid = self.layers[f"up{scale}"](grid).relu_()
            if scale:
                grid = finer[scale - 1] + functional.interpolate(
                    self.layers[f"lift{scale}"](grid), scale_factor=2
                )
        return functional.pixel_shuffle(self.leave(grid), 2)

    def arrays(self) -> dict[str, Array]:
        """Each layer as (row, column, input, output), and its bias; and the names of what goes in and out."""
        stored = {"features": np.array(network.FEATURES), "outputs": np.array(network.OUTPUTS)}
        for name, layer in (*self.layers.items(), ("leave", self.leave)):
            stored[name] = layer.weight.detach().permute(2, 3, 1, 0).half().contiguous().cpu().numpy()
            stored[f"{name}_bias"] = layer.bias.detach().cpu().numpy()
        return stored


class Muon(torch.optim.Optimizer):
    """Momentum, with each layer's step made nearly orthogonal (Jordan and others, 2024).

    PyTorch's own takes no convolutions.
    """

    def __init__(self, weights: list[Tensor], rate: float, decay: float) -> None:
        super().__init__(weights, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        group = self.param_groups[0]
        for weights in group["params"]:
            if weights not in self.state:
                self.state[weights] = torch.zeros_like(weights)
            momentum = self.state[weights]
            step = weights.grad.lerp(momentum.lerp_(weights.grad, 0.05), 0.95).flatten(1).bfloat16()
            step /= step.norm() + 1e-9
            # Newton-Schulz iterations drive every singular value towards 1.
            for _ in range(5):
                gram = step @ step.T
                step = step.addmm(gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445)
            weights -= group["lr"] * step.view(weights.shape).add(weights, alpha=group["decay"])

"""Fit the classifier of pixels on simulated scans, and write its weights into the package.

    python -m benchmarks.dust.fit [--share /usr/share] [--steps N] [--checkpoint FILE]

It needs PyTorch (`pip install torch`), which graphfill itself never imports, and the pictures
that `scenes.py` lists.
"""

import argparse
import time
from collections import deque
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.common import data_folder
from benchmarks.dust import scenes, simulate
from graphfill._util.arrays import Array, FloatArray
from graphfill.masks.find.dust import network

WIDTHS = (16, 32, 48, 48)
SIDE, NEW_SCANS = 112, 8

Example = tuple[FloatArray, FloatArray, bool]


class Layer(nn.Module):
    """A 3x3 convolution, normalised by batch while it is fitted."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1, size: int = 3) -> None:
        super().__init__()
        self.convolve = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
        self.normalise = nn.BatchNorm2d(outputs, momentum=0.02)

    def forward(self, planes: Tensor) -> Tensor:
        return self.normalise(self.convolve(planes))


class Network(nn.Module):
    """What `network.classify` evaluates, in a form that can be differentiated."""

    def __init__(self) -> None:
        super().__init__()
        finer = (16, *WIDTHS[:-1])
        self.enter = nn.ModuleList(
            Layer(inputs, width, 2 if level else 1)
            for level, (inputs, width) in enumerate(zip(finer, WIDTHS, strict=True))
        )
        self.down = nn.ModuleList(Layer(width, width) for width in WIDTHS)
        self.lift = nn.ModuleList(Layer(a, b, size=1) for a, b in zip(WIDTHS[1:], WIDTHS, strict=False))
        self.up = nn.ModuleList(Layer(width, width) for width in WIDTHS[:-1])
        self.dark = nn.Parameter(torch.zeros(WIDTHS[0]))
        self.leave = nn.Conv2d(WIDTHS[0], 8, 3, padding=1)
        self.leave.weight.data *= 0.1
        self.leave.bias.data = torch.tensor([-3.0] * 4 + [0.0] * 4)

    def forward(self, planes: Tensor, is_dark: Tensor) -> Tensor:
        levels = []
        for enter, down in zip(self.enter, self.down, strict=True):
            planes = enter(planes)
            if not levels:
                planes = planes + (is_dark[:, None] * self.dark)[..., None, None]
            planes = planes.relu_()
            planes = (planes + down(planes)).relu_()
            levels.append(planes)
        for level in reversed(range(len(self.up))):
            planes = functional.interpolate(self.lift[level](planes), scale_factor=2) + levels[level]
            planes = (planes + self.up[level](planes)).relu_()
        return self.leave(planes)

    def folded(self) -> dict[str, Array]:
        """The weights as (row, column, input, output), with each normalisation folded in."""
        arrays = {"dark": self.dark, "leave": self.leave.weight.permute(2, 3, 1, 0)}
        arrays["leave_bias"] = self.leave.bias
        for name, layer in self.named_modules():
            if isinstance(layer, Layer):
                norm, name = layer.normalise, name.replace(".", "")
                gain = norm.weight / (norm.running_var + norm.eps).sqrt()
                weights = layer.convolve.weight.permute(2, 3, 1, 0) * gain
                if name.startswith(("down", "up")):
                    weights[1, 1] += torch.eye(len(gain))
                arrays[name], arrays[f"{name}_bias"] = weights, norm.bias - gain * norm.running_mean
        return {
            name: np.ascontiguousarray(each.detach().numpy(), np.float16) for name, each in arrays.items()
        }


def example(rng: Generator, pictures: list[Array], outlines: list[Array]) -> Example:
    """One scan's features; the label, the weight and the veil's brightness at each pixel; and the shade."""
    # Scans that are oversampled further are judged at a half or a quarter of their size.
    zoom = 1.0 if rng.random() < 0.72 else simulate.log_uniform(rng, 1.15, 2.2)
    shade, other = rng.permutation(["light", "dark"])
    shades = [shade] * (rng.random() < 0.88) + [other] * (rng.random() < 0.12)
    scene = scenes.draw_scene(rng, pictures, int(np.ceil(SIDE / zoom)))
    scan = simulate.scan(rng, scene, outlines, shades, zoom)
    dusty, clean = (each[:SIDE, :SIDE] / np.float32(255) for each in (scan.dusty, scan.clean))
    sign = 1 if shade == "light" else -1
    thirds = np.full(3, 1 / 3, np.float32)
    opacity = (
        scan.opacity[shade][:SIDE, :SIDE] if shade in scan.opacity else np.zeros((SIDE, SIDE), np.float32)
    )
    veil = (sign * (dusty - clean) @ thirds).clip(0) * (opacity > 0.01)
    is_dust = (opacity > 0.07) & (cv2.dilate(veil, None) > 0.03)
    # Each kind of mistake is weighed by the error that it leaves: the veil, or the detail that a fill loses.
    grey = clean @ thirds
    detail = np.abs(grey - simulate.blur(grey, 2.5 * zoom))
    weight = np.where(is_dust, 0.12 + 9 * veil, 0.25 + 12 * detail) / zoom
    return (
        sign * network.features(dusty),
        np.stack([is_dust, weight, network.VEIL_GAIN * veil], -1, dtype=np.float32),
        sign < 0,
    )


def _in_blocks(pictures: tuple[Array, ...]) -> Tensor:
    planes = functional.pixel_unshuffle(torch.from_numpy(np.stack(pictures)).permute(0, 3, 1, 2), 2)
    return planes.contiguous(memory_format=torch.channels_last)


def loss_on(model: Network, examples: list[Example]) -> Tensor:
    planes, truths, is_dark = zip(*examples, strict=True)
    label, weight, veil = _in_blocks(truths).split(4, dim=1)
    logit, estimate = model(_in_blocks(planes), torch.tensor(is_dark).float()).split(4, dim=1)
    wrong = functional.binary_cross_entropy_with_logits(logit, label, weight)
    return wrong + 0.5 * functional.smooth_l1_loss(estimate, veil, beta=0.3)


def orthogonal_step(weights: Tensor, momentum: Tensor, rate: float) -> None:
    """Muon (Jordan, 2024): step along the orthogonal matrix nearest to the gradient's running mean."""
    momentum.lerp_(weights.grad, 0.07)
    step = weights.grad.lerp(momentum, 0.93).reshape(len(weights), -1)
    step = step / (step.norm() + 1e-12)
    for _ in range(5):
        gram = step @ step.T
        step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
    weights.data.mul_(1 - 0.03 * rate).sub_(step.reshape(weights.shape), alpha=rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=Path, default=Path("/usr/share"))
    parser.add_argument("--steps", type=int, default=11000)
    parser.add_argument("--checkpoint", type=Path, help="saved as the fit goes, and resumed from")
    parser.add_argument("--output", type=Path, default=network.WEIGHTS)
    arguments = parser.parse_args()
    if (data := data_folder()) is None:
        raise SystemExit(1)
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    pictures = scenes.photographs(data, arguments.share)
    outlines = simulate.read_outlines(data, simulate.FITTING_FRAMES)

    model = Network().to(memory_format=torch.channels_last)
    momenta = {
        layer.convolve.weight: torch.zeros_like(layer.convolve.weight)
        for layer in model.modules()
        if isinstance(layer, Layer)
    }
    adam = torch.optim.Adam([each for each in model.parameters() if each not in momenta], betas=(0.9, 0.98))
    first = 0
    if arguments.checkpoint and arguments.checkpoint.exists():
        first, weights, state = torch.load(arguments.checkpoint)
        model.load_state_dict(weights)
        adam.load_state_dict(state)
    losses = []
    earlier: deque[Example] = deque(maxlen=40 * NEW_SCANS)
    for step in range(first + 1, arguments.steps + 1):
        rng = np.random.default_rng(step)
        batch = [example(rng, pictures, outlines) for _ in range(NEW_SCANS)]
        # A scan costs half as much to make as to learn from, so each is used again later, transposed.
        earlier.extend((planes.swapaxes(0, 1), truth.swapaxes(0, 1), shade) for planes, truth, shade in batch)
        loss = loss_on(model, [*batch, *islice(earlier, NEW_SCANS if len(earlier) == earlier.maxlen else 0)])
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 0.3)
        pace = min(step / 50, 1.01 - step / arguments.steps)
        adam.param_groups[0]["lr"] = 0.003 * pace
        adam.step()
        for weights, momentum in momenta.items():
            orthogonal_step(weights, momentum, 0.012 * pace)
        losses.append(loss.item())
        if step % 200 == 0 or step == arguments.steps:
            print(f"step {step}: loss {np.mean(losses[-200:]):.4f}, {time.process_time():.0f} s", flush=True)
            np.savez_compressed(arguments.output, **model.folded())
            if arguments.checkpoint:
                torch.save((step, model.state_dict(), adam.state_dict()), arguments.checkpoint)


if __name__ == "__main__":
    main()

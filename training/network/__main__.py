"""Fit one member of the committee: python -m training.network FOLD

It never sees the labelled prints of its own fold, so those cross-validate it.
"""

import argparse
from collections import deque
from collections.abc import Iterator
from itertools import count, islice

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset

from graphfill._util.arrays import Array
from graphfill._util.threads import available_cores
from graphfill.detect import network
from training import data
from training.network.model import Muon, Network
from training.network.scans import Scanner

STEPS, BATCH, SIDE = 22_000, 12, 160
SHEETS = {"dust": 800, "cracks": 700, "hairlines": 400, "decoys": 500, "film": 300}
PHOTOGRAPHS, DECOYS = 0.22, 0.15
# The convolutions take Muon's steps. The biases and the last layer take Adam's.
MUON_RATE, ADAM_RATE, WEIGHT_DECAY = 0.01, 0.002, 0.02
# The rates rise over so many steps, and fall to zero over this share of all.
_WARM_UP, _COOL_DOWN = 200, 0.75
# Simulating is costly, so each batch is seen in all eight orientations, this many batches apart.
_ORIENTATIONS, _ECHO_DELAY = 8, 25
# The chance that a pixel which is not trusted at all is unlabelled damage. It bounds what marking one costs.
_UNLABELLED = 0.2
_REPORTED_STEPS = 1000


class Examples(Dataset):
    """Each has a seed of its own, so that the number of workers does not matter."""

    def __init__(self, scanner: Scanner, seed: int) -> None:
        self.scanner, self.seed = scanner, seed

    def __getitem__(self, number: int) -> Array:
        """The planes of the features, of the truth, and of its weight."""
        picture, truth, weight = self.scanner.scan(np.random.default_rng([self.seed, number]), SIDE)
        return np.concatenate(
            [network.features(np.moveaxis(picture, -1, 0)), truth, weight], dtype=np.float16
        )


def losses(model: Network, batch: Tensor) -> Tensor:
    """For dust, and for cracks."""
    planes, truth, weight = batch.float().split([len(network.FEATURES), 2, 2], 1)
    with torch.autocast(batch.device.type, torch.bfloat16, cache_enabled=False):
        answers = model(planes)
    odds = answers.contiguous().float().clamp(-30, 30)
    if_damaged = functional.softplus(-odds)
    if_sound = if_damaged + odds - torch.log1p(_UNLABELLED * (1 - weight).relu() * odds.exp())
    return 100 * (weight * torch.lerp(if_sound, if_damaged, truth)).mean((0, 2, 3))


def echoed(batches: DataLoader, device: str) -> Iterator[Tensor]:
    recent: deque[Tensor] = deque(maxlen=_ECHO_DELAY * _ORIENTATIONS)
    for batch in batches:
        recent.appendleft(batch.to(device))
        for echo in range(_ORIENTATIONS):
            turned = recent[echo * len(recent) // _ORIENTATIONS].rot90(echo, (2, 3))
            yield turned if echo < 4 else turned.mT


def fitting(model: Network, scanner: Scanner, seed: int, workers: int) -> Iterator[Tensor]:
    """Take one step after another, and give each one's losses."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    model.to(device, memory_format=torch.channels_last)
    batches = echoed(DataLoader(Examples(scanner, seed), BATCH, sampler=count(), num_workers=workers), device)
    inner = [layer.weight for layer in model.layers.values()]
    others = [each for each in model.parameters() if all(each is not one for one in inner)]
    optimisers = Muon(inner, MUON_RATE, WEIGHT_DECAY), torch.optim.Adam(others, ADAM_RATE, (0.9, 0.98))
    for step, batch in enumerate(islice(batches, 1, STEPS + 1), 1):
        loss = losses(model, batch.contiguous())
        model.zero_grad()
        loss.sum().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 10)
        share = min(step / _WARM_UP, 1, (1 - step / STEPS) / _COOL_DOWN)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = share * optimiser.defaults["lr"]
            optimiser.step()
        yield loss.detach()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fold", type=int, choices=range(data.FOLDS))
    parser.add_argument(
        "--workers", type=int, default=max(1, available_cores() - 1), help="that simulate scans"
    )
    given = parser.parse_args()
    cv2.setNumThreads(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(given.fold)
    prints = [each for each in data.prints("fit") if not (each.is_labelled and each.fold == given.fold)]
    scanner = Scanner.of(prints, data.points("points", "marks"), SHEETS, given.fold, PHOTOGRAPHS, DECOYS)
    model, recent = Network(), deque[Tensor](maxlen=_REPORTED_STEPS)
    for step, loss in enumerate(fitting(model, scanner, given.fold, given.workers), 1):
        recent.append(loss)
        if step % _REPORTED_STEPS == 0:
            mean = torch.stack(list(recent)).mean(0).cpu().numpy().round(3)
            print(f"Step {step} of {STEPS}: losses {mean}", flush=True)
    np.savez_compressed(network.path_of(given.fold), **model.arrays())


if __name__ == "__main__":
    main()

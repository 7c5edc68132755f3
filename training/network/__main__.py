"""Fit the committee, in three stages.

    python -m training.network base        # on the photographs, and the prints that are not in `points.csv`
    python -m training.network prints 0    # from the base, on the `fit` prints outside fold 0; also 1 and 2
    python -m training.network film 0      # that member again, with the dense dust of film as well

So no member has seen the labelled prints of its own fold, and those cross-validate it.
"""

import argparse
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset

from graphfill._util.arrays import FloatArray
from graphfill._util.threads import available_cores
from graphfill.detect import network
from training import data
from training.network.model import Muon, Network
from training.network.scans import Scanner
from training.network.scenes import Scene


@dataclass(frozen=True)
class Stage:
    """`sheets` counts each kind. Each batch is seen `echoes` times, turned, since simulating it is costly."""

    steps: int
    sheets: dict[str, int]
    echoes: int = 3
    rate: float = 0.016
    photographs: float = 0.16


_SHEETS = {"dust": 800, "cracks": 700, "decoys": 200}
STAGES = {
    "base": Stage(6000, _SHEETS, echoes=1),
    "prints": Stage(4200, _SHEETS),
    "film": Stage(
        1950, {"dust": 300, "cracks": 400, "decoys": 100, "film": 300}, rate=0.009, photographs=0.26
    ),
}
BATCH, SIDE, WEIGHT_DECAY = 18, 128, 0.02
# The biases and the last layer take Adam's steps, at this share of the convolutions' rate.
_ADAM_RATE = 0.1875
_ECHO_DELAY, _FILM_SEED, _REPORTED_STEPS = 20, 4, 250
# The rate rises over this share of the steps, and falls to zero over this one.
_WARM_UP, _COOL_DOWN = 0.01, 0.75
# A sound pixel may be unlabelled damage with this chance, which bounds what marking it can cost.
_UNLABELLED = 0.01
# The shares of dust and of cracks among the mistakes that are sought out. Labelled points serve dust already.
_MISTAKES = np.array([0.25, 0.75])


class Examples(Dataset):
    """Each has a seed of its own, so that the number of workers does not matter."""

    def __init__(self, scanner: Scanner, seed: int, count: int) -> None:
        self.scanner, self.seed, self.count = scanner, seed, count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> tuple[FloatArray, ...]:
        picture, truth, weight = self.scanner.scan(np.random.default_rng([self.seed, number]), SIDE)
        return network.features(np.moveaxis(picture, -1, 0)), truth, weight


def losses(model: Network, planes: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    """For dust, and for cracks."""
    with torch.autocast(planes.device.type, torch.bfloat16):
        answers = model(planes)
    odds = answers.contiguous().float().clamp(-30, 30)
    # What is labelled as scene is certain, so the bound does not apply to it.
    floor = torch.where(weight > 2, 0, _UNLABELLED)
    if_damaged = functional.softplus(-odds)
    if_sound = if_damaged + odds - torch.log1p(floor * odds.exp())
    return 100 * (weight * torch.lerp(if_sound, if_damaged, truth)).mean((0, 2, 3))


@torch.no_grad()
def with_mistakes(scene: Scene, model: Network) -> Scene:
    """As many places again, where the model takes the scene for damage. Random crops seldom meet those."""
    rows, columns = (length - length % network.CELL for length in scene.labels[0].shape[:2])
    planes = network.features(np.moveaxis(np.atleast_3d(scene.pictures[0])[:rows, :columns], -1, 0))
    with torch.autocast("cpu", torch.bfloat16):
        chances = model(torch.from_numpy(planes)[None])[0].float().sigmoid().numpy()
    labels = np.moveaxis(scene.labels[0][:rows, :columns], -1, 0)
    harms = (np.float64(chances) ** 3 * labels[1::2] * (labels[0::2] == 0)).reshape(2, -1) + 1e-9
    shares = _MISTAKES @ (harms / harms.sum(axis=1, keepdims=True))
    down, across = np.divmod(
        np.random.default_rng(0).choice(len(shares), len(scene.places), p=shares), columns
    )
    return replace(scene, places=np.concatenate([scene.places, across + 1j * down]))


def echoed(batches: DataLoader, echoes: int) -> Iterator[list[Tensor]]:
    recent: deque[list[Tensor]] = deque(maxlen=_ECHO_DELAY * echoes)
    for batch in batches:
        recent.appendleft(batch)
        for echo in range(echoes):
            earlier = recent[min(_ECHO_DELAY * echo, len(recent) - 1)]
            yield [each.rot90(echo, (2, 3)) for each in earlier]


def fitting(model: Network, scanner: Scanner, seed: int, stage: Stage) -> Iterator[Tensor]:
    """Take one step after another, and give each one's losses."""
    steps, echoes, rates = stage.steps, stage.echoes, (stage.rate, _ADAM_RATE * stage.rate)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    model.to(device, memory_format=torch.channels_last).train()
    inner = [layer.weight for layer in model.layers.values()]
    others = [each for each in model.parameters() if all(each is not one for one in inner)]
    optimisers = (
        Muon(inner, rates[0], WEIGHT_DECAY),
        torch.optim.Adam(others, rates[1], (0.9, 0.98), fused=True),
    )
    batches = DataLoader(
        Examples(scanner, seed, steps // echoes * BATCH), BATCH, num_workers=max(1, available_cores() - 1)
    )
    for step, example in enumerate(echoed(batches, echoes)):
        done = (step + 0.5) / steps
        loss = losses(model, *(each.to(device) for each in example))
        model.zero_grad()
        loss.sum().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 10)
        for optimiser, rate in zip(optimisers, rates, strict=True):
            optimiser.param_groups[0]["lr"] = rate * min(done / _WARM_UP, 1, (1 - done) / _COOL_DOWN)
            optimiser.step()
        yield loss.detach()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("fold", type=int, nargs="?", choices=range(data.FOLDS))
    parser.add_argument("--base", type=Path, default=Path("out/base.pt"), help="where the base is kept")
    given = parser.parse_args()
    stage, fold, is_base = STAGES[given.stage], given.fold, given.stage == "base"
    if is_base != (fold is None):
        parser.error("Each stage but the base takes a fold.")
    cv2.setNumThreads(0)
    # The other cores simulate scans.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    model, seed = Network(), data.FOLDS if is_base else fold + _FILM_SEED * (given.stage == "film")
    prints = [
        each for each in data.prints("fit") if not (each.is_labelled and (is_base or each.fold == fold))
    ]
    points = {} if is_base else data.points("points", "marks")
    scanner, recent = Scanner.of(prints, points, stage.sheets, seed, stage.photographs), []
    if given.stage == "prints":
        model.load_state_dict(torch.load(given.base, "cpu"))
    elif given.stage == "film":
        model.load_arrays(np.load(network.path_of(fold)))
    if not is_base:
        scanner.scenes = [with_mistakes(each, model) for each in scanner.scenes]
    for step, loss in enumerate(fitting(model, scanner, seed, stage), 1):
        recent.append(loss)
        if step % _REPORTED_STEPS == 0:
            mean = torch.stack(recent[-_REPORTED_STEPS:]).mean(0).cpu().numpy().round(3)
            print(f"Step {step} of {stage.steps}: losses {mean}", flush=True)
    if is_base:
        given.base.parent.mkdir(parents=True, exist_ok=True)
        torch.save(model.state_dict(), given.base)
    else:
        np.savez_compressed(network.path_of(fold), **model.arrays())


if __name__ == "__main__":
    main()

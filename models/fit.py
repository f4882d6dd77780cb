"""The training loops, on one core, with checkpoints."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from models.clip import NO_HEART, UNKNOWN
from models.examples import Examples
from models.network import DROWNING_DB, DROWNING_SPREAD_DB, OtherSound, Segmenter
from qgate.gate.segmentation.sections import DIASTOLE, S1

_FRESH, _REPLAYED = 29, 3
_REMEMBERED = 1000
_FOOLED = 0.1
"""A heartless example that gets more heart probability than this will be shown again."""
_LOSS_WEIGHTS = (1, 0.3, 0.8)
_MIXTURES = 64
_STEADY_SHARE = 0.4
_WARM_UP_STEPS = 100
_CHECKPOINT_STEPS = 250


def seed_torch(seed: int) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)


class Trainer(ABC):
    """A network in training. The learning rate holds steady, then anneals to nothing."""

    learning_rate: float
    weight_decay: float

    def __init__(self, network: nn.Module, seed: int, steps: int) -> None:
        self._network, self._seed, self._steps = network, seed, steps
        self._optimisers = _optimisers(network, self.weight_decay)
        self._step = 0
        self._remembered: list[Tensor] = []

    def run(self, checkpoint: Path) -> None:
        """Train to the last step, carrying on from the checkpoint if there is one."""
        parts = [self._network, *self._optimisers]
        if checkpoint.exists():
            self._step, self._remembered, states = torch.load(checkpoint)
            for part, state in zip(parts, states, strict=True):
                part.load_state_dict(state)
        while self._step < self._steps:
            count = min(_CHECKPOINT_STEPS, self._steps - self._step)
            losses = torch.stack([self._learn() for _ in range(count)]).mean(0).numpy()
            unfinished = checkpoint.with_suffix(".part")
            torch.save((self._step, self._remembered, [p.state_dict() for p in parts]), unfinished)
            unfinished.replace(checkpoint)
            print(f"{checkpoint.stem}: step {self._step}, loss {losses.round(4)}", file=sys.stderr)
        self._network.eval()

    @abstractmethod
    def _losses(self, rng: Generator) -> Tensor:
        """The weighted losses of one batch."""

    def _learn(self) -> Tensor:
        self._step += 1
        losses = self._losses(np.random.default_rng([self._seed, self._step]))
        self._network.zero_grad()
        losses.sum().backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1)
        left = (self._steps + 1 - self._step) / (self._steps * (1 - _STEADY_SHARE))
        for optimiser in self._optimisers:
            pace = min(self._step / _WARM_UP_STEPS, 1, left)
            optimiser.param_groups[0]["lr"] = pace * self.learning_rate
            optimiser.step()
        return losses.detach()


class SegmenterTrainer(Trainer):
    learning_rate, weight_decay = 1e-3, 0.05

    def __init__(self, network: Segmenter, examples: Examples, seed: int, steps: int) -> None:
        super().__init__(network, seed, steps)
        self._examples = examples

    def _losses(self, rng: Generator) -> Tensor:
        features, states, murmur = map(torch.from_numpy, self._examples.batch(_FRESH, rng))
        if len(self._remembered) >= 20 * _REPLAYED:
            again = rng.integers(len(self._remembered), size=_REPLAYED)
            features, states, murmur = self._with_impostors(again, features, states, murmur)
        with torch.autocast("cpu", torch.bfloat16):
            logits = self._network.logits(features)

        fooled = (states == NO_HEART).all(1) & ((-logits[..., 5]).sigmoid().mean(1) > _FOOLED)
        self._remembered += [features[n].half() for n in range(_FRESH) if fooled[n]]
        del self._remembered[:-_REMEMBERED]
        losses = _frame_losses(logits.float(), states.long(), murmur.float())
        return losses * torch.tensor(_LOSS_WEIGHTS)

    def _with_impostors(
        self, chosen: Iterable[int], features: Tensor, states: Tensor, murmur: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Most heartless examples soon teach nothing. The few that fool the network still do."""
        impostors = torch.stack([self._remembered[n] for n in chosen]).float()
        return (
            torch.cat([features, impostors]),
            functional.pad(states, (0, 0, 0, len(impostors)), value=NO_HEART),
            functional.pad(murmur, (0, 0, 0, len(impostors)), value=0),
        )


class OtherSoundTrainer(Trainer):
    """It goes over one stock of mixtures several times, as making them costs more than learning."""

    learning_rate, weight_decay = 2e-3, 0.1

    def __init__(
        self,
        network: OtherSound,
        mixtures: Callable[[], tuple[NDArray[np.float16], NDArray[np.float32]]],
        seed: int,
        steps: int,
    ) -> None:
        super().__init__(network, seed, steps)
        self._mixtures = mixtures  # A finished run is resumed without making them again.

    def _losses(self, rng: Generator) -> Tensor:
        all_features, all_levels_db = self._mixtures()
        chosen = rng.integers(len(all_levels_db), size=_MIXTURES)
        # Turning a crop round its ends changes no level, and keeps it from being learned by heart.
        turn = int(rng.integers(all_features.shape[1]))
        features = torch.from_numpy(all_features[chosen]).roll(turn, dims=1)
        levels_db = torch.from_numpy(all_levels_db[chosen])
        with torch.autocast("cpu", torch.bfloat16):
            logits = self._network.logits(features.bfloat16())
        wanted = ((levels_db - DROWNING_DB) / DROWNING_SPREAD_DB).sigmoid()
        return functional.binary_cross_entropy_with_logits(logits.float().mean(1), wanted)[None]


def _optimisers(network: nn.Module, weight_decay: float) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, and AdamW for the rest."""
    hidden: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in network.named_parameters():
        (hidden if parameter.ndim == 2 and not name.startswith("head") else rest).append(parameter)
    return [
        torch.optim.Muon(hidden, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, weight_decay=0),
    ]


def _frame_losses(logits: Tensor, states: Tensor, murmur: Tensor) -> Tensor:
    """Cross-entropy of state, murmur and no heart, each over the frames where it is known."""
    timed = (states >= S1) & (states <= DIASTOLE)
    heard, known = murmur != UNKNOWN, states != UNKNOWN
    binary = functional.binary_cross_entropy_with_logits
    return torch.stack(
        [
            functional.cross_entropy(logits[..., :4][timed], states[timed]),
            binary(logits[..., 4][heard], murmur[heard]),
            binary(logits[..., 5][known], (states[known] == NO_HEART).float()),
        ]
    )

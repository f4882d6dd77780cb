"""The training loop, on one core, with checkpoints."""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from models.clip import NO_HEART, UNKNOWN
from models.examples import Examples
from models.network import Segmenter
from qgate.gate.segmentation.sections import DIASTOLE, S1

_FRESH, _REPLAYED = 29, 3
_REMEMBERED = 1000
_FOOLED = 0.1
"""A heartless example that gets more heart probability than this will be shown again."""
_LOSS_WEIGHTS = (1, 0.3, 0.8)
_LEARNING_RATE = 1.5e-3
_WARM_UP_STEPS = 100
_CHECKPOINT_STEPS = 250


class Trainer:
    """A network in training. The learning rate holds steady, then anneals to nothing."""

    def __init__(self, width: int, seed: int, steady_steps: int, steps: int) -> None:
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        torch.manual_seed(seed)
        self.network = Segmenter(width)
        self._seed, self._steady_steps, self._steps = seed, steady_steps, steps
        self._optimisers = _optimisers(self.network)
        self._step = 0
        self._impostors: list[Tensor] = []

    def run(self, examples: Examples, checkpoint: Path) -> None:
        """Train to the last step, carrying on from the checkpoint if there is one."""
        parts = [self.network, *self._optimisers]
        if checkpoint.exists():
            self._step, self._impostors, states = torch.load(checkpoint)
            for part, state in zip(parts, states, strict=True):
                part.load_state_dict(state)
        while self._step < self._steps:
            count = min(_CHECKPOINT_STEPS, self._steps - self._step)
            losses = torch.stack([self._learn(examples) for _ in range(count)]).mean(0).numpy()
            unfinished = checkpoint.with_suffix(".part")
            torch.save((self._step, self._impostors, [p.state_dict() for p in parts]), unfinished)
            unfinished.replace(checkpoint)
            print(
                f"step {self._step}: state, murmur, heart loss {losses.round(4)}", file=sys.stderr
            )

    def _learn(self, examples: Examples) -> Tensor:
        self._step += 1
        rng = np.random.default_rng([self._seed, self._step])
        features, states, murmur = map(torch.from_numpy, examples.batch(_FRESH, rng))
        if len(self._impostors) >= 20 * _REPLAYED:
            again = rng.integers(len(self._impostors), size=_REPLAYED)
            features, states, murmur = self._with_impostors(again, features, states, murmur)

        with torch.autocast("cpu", torch.bfloat16):
            logits = self.network.logits(features)
        losses = _losses(logits.float(), states.long(), murmur.float())
        self.network.zero_grad()
        (losses @ torch.tensor(_LOSS_WEIGHTS)).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1)
        left = (self._steps + 1 - self._step) / (self._steps - self._steady_steps)
        for optimiser in self._optimisers:
            pace = min(self._step / _WARM_UP_STEPS, 1, left)
            optimiser.param_groups[0]["lr"] = pace * _LEARNING_RATE
            optimiser.step()

        fooled = (states == NO_HEART).all(1) & ((-logits[..., 5]).sigmoid().mean(1) > _FOOLED)
        self._impostors += [features[n].half() for n in range(_FRESH) if fooled[n]]
        del self._impostors[:-_REMEMBERED]
        return losses.detach()

    def _with_impostors(
        self, chosen: Iterable[int], features: Tensor, states: Tensor, murmur: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Most heartless examples soon teach nothing. The few that fool the network still do."""
        impostors = torch.stack([self._impostors[n] for n in chosen]).float()
        return (
            torch.cat([features, impostors]),
            functional.pad(states, (0, 0, 0, len(impostors)), value=NO_HEART),
            functional.pad(murmur, (0, 0, 0, len(impostors)), value=0),
        )


def _optimisers(network: Segmenter) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, and AdamW for the rest."""
    hidden: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in network.named_parameters():
        (hidden if parameter.ndim == 2 and not name.startswith("head") else rest).append(parameter)
    return [
        torch.optim.Muon(hidden, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, weight_decay=0),
    ]


def _losses(logits: Tensor, states: Tensor, murmur: Tensor) -> Tensor:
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

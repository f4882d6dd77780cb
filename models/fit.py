"""The training loop, on one core, with checkpoints."""

import sys
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from models.clip import DIASTOLE, NO_HEART, S1, UNKNOWN
from models.examples import Examples
from models.network import Segmenter

_BATCH = 32
_LEARNING_RATE = 3e-3
_WARM_UP_STEPS = 100
_CHECKPOINT_STEPS = 250


def fit(examples: Examples, bins: int, steps: int, seed: int, checkpoint: Path) -> Segmenter:
    """Train, or carry on from the checkpoint if there is one."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    network = Segmenter(bins)
    optimisers = _optimisers(network)
    parts, done = [network, *optimisers], 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    totals = torch.zeros(3)
    for step in range(done + 1, steps + 1):
        pace = min(step / _WARM_UP_STEPS, 1, (steps + 1 - step) / (0.7 * steps))
        batch = examples.batch(_BATCH, np.random.default_rng([seed, step]))
        features, states, murmur = map(torch.from_numpy, batch)
        with torch.autocast("cpu", torch.bfloat16):
            logits = network.logits(features)
        losses = _losses(logits.float(), states.long(), murmur.float())
        network.zero_grad()
        (losses @ torch.tensor([1, 0.3, 0.6])).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = pace * _LEARNING_RATE
            optimiser.step()

        totals += losses.detach()
        if step % _CHECKPOINT_STEPS == 0 or step == steps:
            unfinished = checkpoint.with_suffix(".part")
            torch.save((step, [part.state_dict() for part in parts]), unfinished)
            unfinished.replace(checkpoint)
            means = (totals / (step - done)).numpy().round(4)
            print(f"step {step}/{steps}: state, murmur, no-heart loss {means}", file=sys.stderr)
            totals, done = torch.zeros(3), step
    return network.eval()


def _optimisers(network: Segmenter) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, and AdamW for the rest."""
    hidden, rest = [], []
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

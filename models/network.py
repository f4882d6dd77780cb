"""The two networks of a model, in PyTorch."""

import torch
from torch import Tensor, nn
from torch.nn import functional

DROWNING_DB, DROWNING_SPREAD_DB = 3, 2.5
"""A level is learned through a sigmoid of this middle and scale, so far errors cost little."""
_WIDTH, _MEMORY = 64, 64
_STRIDE, _SPAN = 16, 15


class Segmenter(nn.Module):
    """Convolutions at the frame rate, around two bidirectional LSTM layers at half of it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.near = nn.Sequential(_Convolution(width, _WIDTH, 5), _Convolution(_WIDTH, _WIDTH, 3))
        self.halve = _Convolution(_WIDTH, 96, 3, stride=2)
        self.recurrent = nn.LSTM(96, _MEMORY, num_layers=2, bidirectional=True, batch_first=True)
        self.double_rate = nn.Linear(2 * _MEMORY, 2 * _WIDTH)
        self.join = _Convolution(_WIDTH, _WIDTH, 3)
        self.head = nn.Linear(_WIDTH, 6)

    def logits(self, features: Tensor) -> Tensor:
        """From (sensors, frames, width) to (sensors, frames, 6): four states, murmur, no heart."""
        sensors, frames, _ = features.shape
        near = self.near(features.transpose(1, 2))
        context, _ = self.recurrent(self.halve(near).transpose(1, 2))
        far = self.double_rate(context).reshape(sensors, -1, _WIDTH)[:, :frames]
        return self.head(self.join(near + far.transpose(1, 2)).transpose(1, 2))

    def forward(self, features: Tensor) -> Tensor:
        """The four states share one probability. Murmur and no heart each have their own.

        So a murmur cannot hide the state it falls in, nor doubt about the heart blur its timing.
        """
        logits = self.logits(features)
        return torch.cat([logits[..., :4].softmax(-1), logits[..., 4:].sigmoid()], dim=-1)


class OtherSound(nn.Module):
    """Tells how far other sound lies over the heart, from the five seconds around each frame."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.near = nn.Sequential(
            _Convolution(width, 48, 3, stride=2),
            _Convolution(48, 48, 3),
            _Convolution(48, 64, 3, stride=2),
            _Convolution(64, 64, 3),
            _Convolution(64, 64, 3, stride=2),
            _Convolution(64, 64, 5),
            _Convolution(64, 96, 3, stride=2),
        )
        self.far = nn.Sequential(_Convolution(3 * 96, 96, 1), _Convolution(96, 64, 1))
        self.head = nn.Linear(64, 1)

    def logits(self, features: Tensor) -> Tensor:
        """From (sensors, frames, width) to one figure for every `_STRIDE` frames."""
        near = self.near(features.transpose(1, 2))
        mean = functional.avg_pool1d(near, _SPAN, 1, _SPAN // 2, count_include_pad=False)
        most = functional.max_pool1d(near, _SPAN, 1, _SPAN // 2)
        return self.head(self.far(torch.cat([near, mean, most], dim=1)).transpose(1, 2))[..., 0]

    def forward(self, features: Tensor) -> Tensor:
        """(sensors, frames), in dB. Training holds the mean over a window to the true level."""
        levels_db = DROWNING_DB + DROWNING_SPREAD_DB * self.logits(features)
        by_frame = levels_db.unsqueeze(-1).expand(-1, -1, _STRIDE).flatten(1)
        return by_frame[:, : features.shape[1]]


class Networks(nn.Module):
    """Both, as they are exported. They share no weight, so either can be trained again alone."""

    def __init__(self, segmenter: Segmenter, other_sound: OtherSound) -> None:
        super().__init__()
        self.segmenter, self.other_sound = segmenter, other_sound

    def forward(self, features: Tensor, wide_features: Tensor) -> tuple[Tensor, Tensor]:
        return self.segmenter(features), self.other_sound(wide_features)


class _Convolution(nn.Module):
    """With batch norm and ReLU. The kernel is stored as a matrix, which Muon needs."""

    def __init__(self, inputs: int, outputs: int, length: int, stride: int = 1) -> None:
        super().__init__()
        self.shape, self.stride = (outputs, inputs, length), stride
        self.kernel = nn.Parameter(torch.randn(outputs, inputs * length) / (inputs * length) ** 0.5)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        x = functional.conv1d(
            x, self.kernel.view(self.shape), None, self.stride, self.shape[2] // 2
        )
        return self.norm(x).relu()

"""The LSTM auto-encoder of the paper's Table 4, and its training. This module imports PyTorch."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.progress import Progress
from rotorwatch.systems.settings import Settings

UNITS = (100, 50, 10, 50, 100)
_LAYERS_WITH_DROPOUT = (0, 1, 3, 4)
_SCORING_BATCH = 64
# Inputs fill a small part of [0, 1]. Centred and stretched, they get through six layers at once.
_INPUT_GAIN = 6.0


class AutoEncoder(nn.Module):
    """Six LSTM layers that each give a whole sequence: (n, window, columns) in and out."""

    def __init__(self, columns: int, dropout: float = 0) -> None:
        super().__init__()
        sizes = pairwise((columns, *UNITS, columns))
        self.layers = nn.ModuleList(nn.LSTM(a, b) for a, b in sizes)
        self.dropout = nn.Dropout(dropout)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        # Time goes first, as the kernels have it, which saves a copy at each layer.
        signal = (windows.transpose(0, 1).contiguous() - 0.5) * _INPUT_GAIN
        for number, layer in enumerate(self.layers):
            signal, _ = layer(signal)
            if number in _LAYERS_WITH_DROPOUT:
                signal = self.dropout(signal)
        # An LSTM gives values within (-1, 1), which this maps to the scaled range.
        return (signal.transpose(0, 1) + 1) / 2

    def initialise(self) -> None:
        """Start with open gates and a short memory, so that the signal does not fade with depth."""
        for name, values in self.named_parameters():
            if "weight_ih" in name:
                nn.init.normal_(values, std=values.shape[1] ** -0.5)
            elif "weight_hh" in name:
                nn.init.orthogonal_(values, gain=0.3)
            else:
                # Gates: input, forget, cell, output. PyTorch adds two such biases.
                biases = torch.tensor([0.5, -0.5, 0, 0.75])
                values.data = biases.repeat_interleave(len(values) // 4)

    def weights(self) -> dict[str, Floats]:
        return {name: values.cpu().numpy().copy() for name, values in self.state_dict().items()}


@dataclass(frozen=True)
class Training:
    weights: dict[str, Floats]
    """As they were after the epoch with the lowest validation loss."""
    training_loss: list[float]
    validation_loss: list[float]
    device: str


def msle(readings: torch.Tensor, reconstruction: torch.Tensor) -> torch.Tensor:
    """Mean squared logarithmic error (equation 4), for values above -1."""
    return (torch.log1p(readings) - torch.log1p(reconstruction)).square().mean()


def choose_device(wanted: str) -> str:
    if wanted == "auto" and torch.cuda.is_available():
        return "cuda"
    return "mps" if wanted == "auto" and torch.backends.mps.is_available() else "cpu"


def train(
    draw: Callable[[int], Floats], validation: Floats, settings: Settings, title: str
) -> Training:
    """Fit by Adam on ``draw(n)`` windows in each epoch, until ``validation`` stops improving."""
    device = choose_device(settings.device)
    held_out = torch.as_tensor(validation, dtype=torch.float32, device=device)
    progress = Progress(title, settings.epochs, "epochs")
    training_loss: list[float] = []
    validation_loss: list[float] = []
    repeatable = torch.backends.cudnn.flags(enabled=True, deterministic=True)
    with _one_thread(), torch.random.fork_rng(), repeatable:
        torch.manual_seed(settings.seed)
        network = AutoEncoder(validation.shape[2], settings.dropout)
        network.initialise()
        optimiser = torch.optim.Adam(network.to(device).parameters())
        for epoch in range(settings.epochs):
            falling = (1 + np.cos(np.pi * epoch / settings.epochs)) / 2
            optimiser.param_groups[0]["lr"] = float(settings.learning_rate * falling)
            windows = torch.as_tensor(draw(settings.epoch_windows), dtype=torch.float32)
            training_loss.append(_one_epoch(network, optimiser, windows.to(device), settings))
            with torch.no_grad():
                validation_loss.append(float(msle(held_out, network.eval()(held_out))))
            if not np.isfinite(validation_loss[-1]):
                raise RotorwatchError("training diverged; lower systems.learning_rate")
            best_epoch = int(np.argmin(validation_loss))
            if best_epoch == epoch:
                weights = network.weights()
            progress.advance(detail=f"validation loss {validation_loss[-1]:.3g}")
            has_stalled = epoch - best_epoch >= settings.patience
            if has_stalled or training_loss[-1] < settings.loss_tolerance:
                break
    return Training(weights, training_loss, validation_loss, device)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads meet at every time step, so on a busy machine they wait far longer than they work."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _one_epoch(
    network: AutoEncoder, optimiser: torch.optim.Adam, windows: torch.Tensor, settings: Settings
) -> float:
    network.train()
    total = 0.0
    for batch in windows.split(settings.batch_size):
        optimiser.zero_grad()
        loss = msle(batch, network(batch))
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        total += loss.item() * len(batch)
    return total / len(windows)


def load(weights: Mapping[str, Floats]) -> AutoEncoder:
    with torch.random.fork_rng(devices=[]):
        network = AutoEncoder(weights["layers.0.weight_ih_l0"].shape[1])
    network.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return network.eval()


def reconstruct(network: AutoEncoder, windows: Floats) -> Floats:
    batches = torch.as_tensor(windows, dtype=torch.float32).split(_SCORING_BATCH)
    with _one_thread(), torch.inference_mode():
        return np.concatenate([network(batch).numpy() for batch in batches])

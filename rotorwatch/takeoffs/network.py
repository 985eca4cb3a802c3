"""The LSTM that predicts a climb's next airspeed and height. Torch trains it; NumPy runs it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.takeoffs.settings import Settings

_BATCH = 48


@dataclass(frozen=True)
class Network:
    """Gates are in the order input, forget, cell, output."""

    input_weights: Floats
    recurrent_weights: Floats
    biases: Floats
    output_weights: Floats
    output_biases: Floats

    def run(self, inputs: Floats, activation: str) -> Floats:
        """From shape (climbs, points, features) to (climbs, points, 2)."""

        def activate(values: Floats) -> Floats:
            return np.maximum(values, 0) if activation == "relu" else np.tanh(values)

        hidden = cell = np.zeros((len(inputs), self.recurrent_weights.shape[1]))
        outputs = []
        for point in inputs.swapaxes(0, 1):
            gates = point @ self.input_weights.T + hidden @ self.recurrent_weights.T + self.biases
            admit, keep, _, emit = np.split((1 + np.tanh(gates / 2)) / 2, 4, axis=1)
            cell = keep * cell + admit * activate(np.split(gates, 4, axis=1)[2])
            hidden = emit * activate(cell)
            outputs.append(hidden @ self.output_weights.T + self.output_biases)
        return np.stack(outputs, axis=1)


@dataclass(frozen=True)
class TrainedNetwork:
    network: Network
    training_loss: list[float]
    validation_loss: list[float]


def train_network(
    training: tuple[Floats, Floats], validation: tuple[Floats, Floats], settings: Settings
) -> TrainedNetwork:
    """Each pair is standardised (inputs, targets). The epoch that validates best is kept."""
    import torch

    threads = torch.get_num_threads()
    # One thread is quicker at this size, and gives the same weights on any number of cores.
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            return _train(training, validation, settings)
    finally:
        torch.set_num_threads(threads)


def _train(
    training: tuple[Floats, Floats], validation: tuple[Floats, Floats], settings: Settings
) -> TrainedNetwork:
    import torch

    inputs, targets = (torch.tensor(array, dtype=torch.float32) for array in training)
    lstm = torch.nn.LSTM(inputs.shape[2], settings.lstm_units, batch_first=True)
    head = torch.nn.Linear(settings.lstm_units, targets.shape[2])
    parameters = [*lstm.parameters(), *head.parameters()]
    optimiser = torch.optim.Adam(parameters, lr=settings.learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, settings.epochs)
    networks, training_loss, validation_loss = [], [], []
    for _ in range(settings.epochs):
        losses = []
        for batch in torch.randperm(len(inputs)).split(_BATCH):
            hidden = hidden_states(lstm, inputs[batch], settings.activation)
            loss = torch.nn.functional.mse_loss(head(hidden), targets[batch])
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(parameters, 1)
            optimiser.step()
            losses.append(loss.item())
        schedule.step()
        networks.append(as_arrays(lstm, head))
        errors = networks[-1].run(validation[0], settings.activation) - validation[1]
        training_loss.append(float(np.mean(losses)))
        validation_loss.append(float(np.mean(errors**2)))
    best = int(np.nan_to_num(validation_loss, nan=np.inf).argmin())
    return TrainedNetwork(networks[best], training_loss, validation_loss)


def hidden_states(lstm: Any, inputs: Any, activation: str) -> Any:
    """Torch's own cell has only tanh, so the ReLU cell is stepped by hand on the same weights."""
    import torch

    if activation == "tanh":
        return lstm(inputs)[0]
    hidden = cell = torch.zeros(len(inputs), lstm.hidden_size)
    states = []
    for driven in (inputs @ lstm.weight_ih_l0.T + lstm.bias_ih_l0 + lstm.bias_hh_l0).unbind(1):
        admit, keep, candidate, emit = (driven + hidden @ lstm.weight_hh_l0.T).chunk(4, dim=1)
        cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.relu()
        hidden = emit.sigmoid() * cell.relu()
        states.append(hidden)
    return torch.stack(states, dim=1)


def as_arrays(lstm: Any, head: Any) -> Network:
    biases = lstm.bias_ih_l0 + lstm.bias_hh_l0
    tensors = (lstm.weight_ih_l0, lstm.weight_hh_l0, biases, head.weight, head.bias)
    return Network(*(tensor.detach().numpy().copy() for tensor in tensors))

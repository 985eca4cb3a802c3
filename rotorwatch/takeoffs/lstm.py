"""Learns a kind's typical profile with an LSTM, which Torch trains and NumPy runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.takeoffs.search import HEIGHT, POINTS, SPEED, Climb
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


Trained = tuple[Network, dict[str, list[float]]]
"""With the training and the validation loss of each epoch."""


def train_network(
    training: tuple[Floats, Floats], validation: tuple[Floats, Floats], settings: Settings
) -> Trained:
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
) -> Trained:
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
    return networks[best], {"training_loss": training_loss, "validation_loss": validation_loss}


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


TARGETS = ("airspeed_kt", "height_ft")
_MAX_TRAINING_CLIMBS = 1000
_MAX_TREE_ROWS = 1200
_NOISE_SHARE = 0.3


@dataclass(frozen=True)
class TypicalLstm:
    network: Network
    typical_inputs: Floats
    """The standardised inputs of the median takeoff, shape (POINTS, features + 1)."""
    target_mean: Floats
    target_sd: Floats
    activation: str
    features: list[str]

    def profile(self) -> Floats:
        outputs = self.network.run(self.typical_inputs[None], self.activation)[0]
        return outputs * self.target_sd + self.target_mean


@dataclass(frozen=True)
class LstmReport:
    """How the training went."""

    importances: dict[str, dict[str, float]]
    """For each target, each channel's Extra Trees importance."""
    losses: dict[str, list[float]]
    metrics: dict[str, float]
    is_as_good_as_median: bool
    """On the validation takeoffs."""


def split(count: int, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """Training, test and validation positions: 70, 20 and 10%.

    >>> [len(part) for part in split(30, np.random.default_rng(0))]
    [21, 6, 3]
    """
    order = rng.permutation(count)
    test, validation = max(1, round(0.2 * count)), max(1, round(0.1 * count))
    return order[test + validation :], order[:test], order[test : test + validation]


def augment(series: Floats, copies: int, rng: np.random.Generator) -> Floats:
    """The takeoffs, then noisy copies. Each channel gets its own noise, scaled to its spread."""
    spread = (series - series.mean(axis=0)).std(axis=(0, 1))
    synthetic = np.tile(series, (copies, 1, 1))
    noise = rng.normal(size=synthetic.shape) * spread * _NOISE_SHARE
    return np.concatenate([series, synthetic + noise])


def rank_channels(series: Floats, names: Sequence[str], target: int, seed: int) -> dict[str, float]:
    """Every other channel's importance in telling the target, greatest first."""
    from sklearn.ensemble import ExtraTreesRegressor

    rows = series.reshape(-1, len(names))
    rows = rows[np.random.default_rng(seed).permutation(len(rows))[:_MAX_TREE_ROWS]]
    trees = ExtraTreesRegressor(30, min_samples_leaf=5, max_features=0.5, random_state=seed)
    trees.fit(np.delete(rows, target, axis=1), rows[:, target])
    others = [name for column, name in enumerate(names) if column != target]
    ranked = sorted(zip(others, trees.feature_importances_, strict=True), key=lambda pair: -pair[1])
    return {name: float(importance) for name, importance in ranked}


def learn_typical(
    climbs: Sequence[Climb], extras: Sequence[Mapping[str, Floats]], settings: Settings
) -> tuple[TypicalLstm, LstmReport]:
    """``extras`` has, for each climb, any other channels at its ``times_s``."""
    rng = np.random.default_rng(settings.seed)
    # The split comes first, or copies of one takeoff would be on both sides of it.
    training, test, validation = split(len(climbs), rng)
    names, series = _stack(climbs, extras, training)
    importances = {
        TARGETS[target]: rank_channels(series[training], names, target, settings.seed)
        for target in (SPEED, HEIGHT)
    }
    chosen = [list(ranked)[: settings.selected_features] for ranked in importances.values()]
    features = list(dict.fromkeys([*TARGETS, *chosen[0], *chosen[1]]))
    series = series[:, :, [names.index(name) for name in features]]
    mean, sd = series[training].mean(axis=(0, 1)), series[training].std(axis=(0, 1)) + 1e-6
    standard = (series - mean) / sd

    copies = min(settings.synthetic_copies, _MAX_TRAINING_CLIMBS // len(training))
    augmented = augment(standard[training], copies, rng)
    network, losses = train_network(_examples(augmented), _examples(standard[validation]), settings)
    typical_inputs = _examples(np.median(standard[training], axis=0)[None])[0][0]
    lstm = TypicalLstm(network, typical_inputs, mean[:2], sd[:2], settings.activation, features)

    profiles = {"lstm": lstm.profile(), "median": np.median(series[training, :, :2], axis=0)}
    errors = {
        (name, part): np.sqrt(np.mean((series[rows, :, :2] - profile) ** 2, axis=(0, 1)))
        for name, profile in profiles.items()
        for part, rows in (("test", test), ("validation", validation))
    }
    metrics = {
        f"{name}_{part}_rmse_{target}": float(error)
        for (name, part), pair in errors.items()
        for target, error in zip(TARGETS, pair, strict=True)
    }
    metrics |= {"training_takeoffs": len(training), "synthetic_takeoffs": copies * len(training)}
    is_good = np.all(
        errors["lstm", "validation"] <= 1.1 * errors["median", "validation"] + [0.5, 1]
    )
    return lstm, LstmReport(importances, losses, metrics, bool(is_good))


def _stack(
    climbs: Sequence[Climb], extras: Sequence[Mapping[str, Floats]], training: Ints
) -> tuple[list[str], Floats]:
    """Shape (climbs, POINTS, channels), of the channels that most training takeoffs have."""
    names, columns = list(TARGETS), [np.array([climb.profile for climb in climbs])]
    absent = np.full(POINTS, np.nan)
    for name in sorted({name for extra in extras for name in extra}.difference(TARGETS)):
        values = np.array([extra.get(name, absent) for extra in extras])
        known = values[training]
        if (np.isfinite(known).mean(axis=0) >= 0.8).all() and 0 < np.nanstd(known) < np.inf:
            names.append(name)
            columns.append(
                np.where(np.isnan(values), np.nanmedian(known, axis=0), values)[..., None]
            )
    return names, np.concatenate(columns, axis=2)


def _examples(standard: Floats) -> tuple[Floats, Floats]:
    """Each point's airspeed and height are predicted from the point before, and the progress."""
    previous = np.concatenate([np.zeros_like(standard[:, :1]), standard[:, :-1]], axis=1)
    progress = np.broadcast_to(np.linspace(-1.7, 1.7, POINTS)[:, None], (len(standard), POINTS, 1))
    return np.concatenate([previous, progress], axis=2), standard[:, :, :2]

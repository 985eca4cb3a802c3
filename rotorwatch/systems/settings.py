"""The ``[systems]`` section."""

from typing import Literal

from pydantic import Field

from rotorwatch.core.sections import SettingsSection


class Settings(SettingsSection):
    """Models of piston engines, and of the aircraft systems that fleet.toml declares."""

    find_engines: bool = Field(default=True)
    """Watch each piston engine that the recordings show, with no declaration."""
    alerts_from: Literal["best", "regression", "lstm_ae", "pca"] = Field(default="best")
    """The model that raises a declared system's alerts. best: the one that validates best."""
    spreads: float = Field(default=4, ge=2, le=100)
    """The regression's limit, in standard deviations of a channel's level on healthy flights."""
    window: int = Field(default=50, ge=4, le=1000)
    """The samples in one window."""
    recombination: Literal["whole", "shortest"] = Field(default="whole")
    """Examine the whole of every phase, or cut each to the shortest as the paper does."""
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    """The share of the healthy windows' estimated density that lies under each threshold."""
    margin: float = Field(default=2, ge=1)
    """Thresholds are multiplied by this, for healthy conditions not yet seen. The paper's is 1."""
    min_residual: float = Field(default=0.08, ge=0)
    """The lowest residual threshold, as a share of the healthy range. The paper's is 0."""
    channel_limit: float = Field(default=0.35, ge=0)
    """The lowest limit on one channel's error, as a share of its healthy range. 0: none."""
    max_wander: float = Field(default=10, ge=1)
    """The most that the healthy range of a drifting channel is widened. The paper's is 1."""
    k: float | None = Field(default=None, ge=0, le=1)
    """The residual's weight in the fused index. Unset: the best on labelled faults, or else 0.5."""
    beta: float = Field(default=1, gt=0)
    """How many times more recall counts than precision in the F-score."""
    min_health_index: float = Field(default=0.8, gt=0, le=1)
    """A flight is abnormal when a smaller share of it reads normal. Unlike a component's health
    index, a system's is better when it is higher."""
    min_flights: int = Field(default=5, ge=4)
    """With fewer healthy flights, no model is trained."""
    settled_flights: int = Field(default=20, ge=1)
    """A model from fewer healthy flights gives verdicts, but is reported as still learning."""
    max_flights: int = Field(default=400, ge=10)
    """The most healthy flights that one model learns from, spread over the fleet."""
    early_flights: int = Field(default=50, ge=1)
    """With no labels, up to this many of the first half of each aircraft's flights are healthy."""
    flights_before_fault: int = Field(default=20, ge=0)
    """This many flights before a fault or failure with no onset are not taken to be healthy."""
    epochs: int = Field(default=20, ge=1, le=100_000)
    """The most epochs of training."""
    epoch_windows: int = Field(default=512, ge=1, le=100_000)
    """The windows drawn from the training flights in each epoch."""
    batch_size: int = Field(default=32, ge=1, le=4096)
    """The windows in each step of Adam."""
    learning_rate: float = Field(default=0.005, gt=0, le=1)
    """Adam's highest learning rate."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """The share of units that each dropout layer silences."""
    patience: int = Field(default=5, ge=1)
    """Training stops after this many epochs with no better validation loss."""
    loss_tolerance: float = Field(default=0, ge=0)
    """Training stops when its loss is below this. The paper's is 0.01."""
    device: Literal["auto", "cpu"] = Field(default="auto")
    """With auto, a GPU does the training where there is one."""
    pca_components: int = Field(default=10, ge=1)
    """The principal components of the baseline."""
    retrain_days: float = Field(default=30, ge=0)
    """Try a new model this many days after the last training. 0: only on request."""
    clearing_flights: int = Field(default=3, ge=1)
    """An alert clears after this many normal flights in a row."""
    red_flights: int = Field(default=3, ge=1)
    """An alert turns red after this many abnormal flights in a row, if they reach red_severity."""
    red_severity: float = Field(default=2, ge=1)
    """The multiple of the threshold that one of those flights must reach."""
    red_at_once: float = Field(default=10, ge=1)
    """An alert turns red on one flight that reaches this multiple of the threshold."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides the first weights, the windows drawn and the dropout."""

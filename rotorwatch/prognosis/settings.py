"""The ``[prognosis]`` section."""

from typing import Literal

from pydantic import Field

from rotorwatch.core.sections import SettingsSection

MAX_SHAPE = 50
Objective = Literal["operating_hour", "elapsed_hour"]


class Settings(SettingsSection):
    """Remaining life and maintenance policy. Costs and stated models go in fleet.toml."""

    plan_within_operations: float = Field(default=20, ge=0)
    """An amber alert comes when the mean life left, or a worn part's low end, is below this."""
    act_within_operations: float = Field(default=5, ge=0)
    """A red alert comes when the mean life left, or a worn part's low end, is below this."""
    objective: Objective = "operating_hour"
    """Minimise the cost of each "operating_hour", or "elapsed_hour", which includes downtime."""
    inspection_renews: bool = False
    """Whether the policy takes a part that is inspected and found healthy to be as good as new."""
    cells: int = Field(default=30, ge=5, le=100)
    """L: the cells into which the decision process divides the probability of the warning state."""
    rates: Literal["separate", "shared"] = "separate"
    """A "separate" Erlang rate for the healthy and warning states, or one "shared" by both."""
    max_shape: int = Field(default=30, ge=1, le=MAX_SHAPE)
    """The largest Erlang shape that is tried."""
    max_indicators: int = Field(default=20, ge=1, le=100)
    """The models use at most this many indicators: those that change most before a failure."""
    min_failures: int = Field(default=5, ge=3)
    """The failures that the learned model needs, and after which a stated model gives way."""
    horizon_operations: int | None = Field(default=None, ge=1, le=1_000_000)
    """How far ahead a mean and its validation count. Unset: from the median life."""
    operation_numbers: Literal["auto", "counts", "labels"] = "auto"
    """As "counts", a skipped number is an operation with no reading; as "labels" it is not."""
    retrain_growth: float = Field(default=0.1, ge=0)
    """Models are retrained when the number of failed histories has grown by this share."""
    state_window_s: float = Field(default=10, ge=0.001, le=86_400)
    """An acquisition's flight state is the mean within this many seconds of it."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Decides the folds, the networks' first weights and the Monte Carlo draws."""

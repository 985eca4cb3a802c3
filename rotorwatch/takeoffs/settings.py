"""The ``[takeoffs]`` section, and ``[types.TYPE.takeoffs]`` in ``fleet.toml``."""

from typing import Literal

from pydantic import Field

from rotorwatch.core.sections import SettingsSection

ThresholdRule = Literal["sd", "mad", "clever_sd"]


class Settings(SettingsSection):
    """Finding, classifying and scoring takeoffs."""

    min_height_ft: float = Field(default=50, ge=30, le=150)
    """A slow hop that stays below this height is a bounce or a hover taxi, not a takeoff."""
    end_height_ft: float = Field(default=150, gt=0)
    """Where there is no collective, a takeoff ends at this height."""
    rolling_end_kt: float = Field(default=60, gt=0)
    """A rolling takeoff ends at this speed, or 10 kt above its lift-off speed if that is more."""
    rolling_kt: float = Field(default=15, gt=0)
    """A takeoff that is faster than this at lift-off is rolling."""
    max_liftoff_kt: float = Field(default=90, gt=0)
    """A faster lift-off is a large aeroplane's: its kind is unknown and it is not scored."""
    turbulent_kt: float = Field(default=30, ge=10, le=60)
    """The start of a takeoff, below this speed, is turbulent and is left out of its profile."""
    top_height_ft: float = Field(default=300, ge=100, le=1000)
    """Profiles are compared up to this height."""
    min_takeoffs: int = Field(default=6, ge=4)
    """A kind with fewer takeoffs in its aircraft type is still being learned."""
    lstm_min_takeoffs: int = Field(default=20, ge=10)
    """A kind with fewer healthy takeoffs uses the median profile, and no LSTM is trained."""
    lstm_units: int = Field(default=30, ge=1, le=512)
    """The size of the LSTM."""
    activation: Literal["tanh", "relu"] = "tanh"
    """The LSTM cell's activation. "relu" is the paper's, and is slower to train."""
    learning_rate: float = Field(default=0.01, gt=0, le=1)
    """The first learning rate; it falls to zero over the epochs."""
    epochs: int = Field(default=15, ge=1, le=10_000)
    """Passes over the augmented training takeoffs."""
    synthetic_copies: int = Field(default=50, ge=0, le=1000)
    """Noisy copies of each training takeoff; fewer where that would make over 1,000 in all."""
    selected_features: int = Field(default=4, ge=1, le=32)
    """How many channels Extra Trees chooses for airspeed, and how many for altitude."""
    threshold_rule: ThresholdRule = "mad"
    """The rule that decides outliers: "sd", "mad" or "clever_sd". All three are reported."""
    sd_multiple: float = Field(default=3, gt=0)
    """The SD rule's limit is the mean plus this many standard deviations."""
    mad_multiple: float = Field(default=5, gt=0)
    """The MAD rule's limit is the centre plus this many scaled median absolute deviations."""
    mad_centre: Literal["median", "mean"] = "median"
    """The MAD rule's centre: "median", or "mean" as in the paper."""
    clever_multiple: float = Field(default=2.5, gt=0)
    """Clever SD drops scores more than this many standard deviations up, until none is left."""
    min_airspeed_error_kt: float = Field(default=12, ge=0)
    """A root-mean-square airspeed error below this is never an outlier."""
    min_altitude_error_ft: float = Field(default=25, ge=0)
    """A root-mean-square height error below this is never an outlier."""
    min_pause_s: float = Field(default=5, ge=0)
    """A shorter pause in the climb is never an outlier."""
    min_gaussian_distance: float = Field(default=6, ge=0)
    """A smaller Mahalanobis distance of the errors is never an outlier."""
    retrain_share: float = Field(default=0.25, gt=0)
    """A kind is trained again when this share of its takeoffs is new, changed or gone."""
    live_days: float = Field(default=14, gt=0, le=36_500)
    """An outlier's alert stays live until its type has flown this many days more."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides the split, the noise and the first weights."""


class TypeSettings(SettingsSection):
    """What ``fleet.toml`` may say of one type's takeoffs."""

    enabled: bool = True
    """Whether to look for takeoffs in this type's recordings."""
    aircraft_class: Literal["aeroplane", "helicopter"] | None = None
    """Unset: as each log says, or as its takeoff runs show."""


FINDING_SETTINGS = {
    "min_height_ft", "end_height_ft", "rolling_end_kt", "rolling_kt", "top_height_ft",
}  # fmt: skip
TRAINING_SETTINGS = {
    "turbulent_kt", "top_height_ft", "lstm_min_takeoffs", "lstm_units", "activation",
    "learning_rate", "epochs", "synthetic_copies", "selected_features", "seed",
}  # fmt: skip

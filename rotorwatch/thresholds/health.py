"""One health index for a component, from all its indicators, and the grounds that make it up."""

from dataclasses import dataclass

from rotorwatch.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Health:
    """Everything is a multiple of its limit. The grounds are for ``rows``, and 0 elsewhere.

    Those of shape (rows, indicators) tell which indicators take part.
    """

    index: Floats
    """For every operation: above 1, the component alarms. NaN where nothing was judged."""
    rows: Ints
    """The operations in which some indicator is past its own limit."""
    sizes: Floats
    """Shape (rows, indicators): the lasting level."""
    pairs: Floats
    """Shape (rows, indicators): the lesser of the last two readings."""
    is_past: Bools
    """Shape (rows, indicators): past its own limit."""
    step: Floats
    growth: Floats
    recurring: Floats
    agreed: Floats
    """The lasting level of the other indicators, however small a share of normal it is."""
    borne_out: Floats
    """The largest size plus 1, where a second, independent indicator is large too."""
    sudden: Floats
    """The same for the last three readings."""
    at_usual_state: Floats
    """Shape (operations, indicators): the reading in the fleet's mean flight state."""

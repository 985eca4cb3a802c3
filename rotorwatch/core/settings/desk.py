"""The ``[desk]`` section."""

from typing import Self

from pydantic import Field, model_validator

from rotorwatch.core.settings.section import SettingsSection


class DeskSettings(SettingsSection):
    """The pages that rotorwatch serve gives."""

    run_on_arrival: bool = False
    """Start a run whenever a file has finished arriving in the inbox."""
    quiet_seconds: float = Field(default=20, ge=0.1, le=86_400)
    """A file has finished arriving when it has not changed for this long."""
    host_names: list[str] = []
    """Other names that people with accounts reach the desk by, such as ["hums.example.org"]."""
    session_hours: float = Field(default=12, gt=0, le=8760)
    """How long a sign-in lasts."""
    certificate: str = ""
    """A PEM certificate chain, relative to the workspace. With it, the desk speaks HTTPS."""
    private_key: str = ""
    """The certificate's PEM key, if that is in a file of its own."""

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs a certificate")
        return self

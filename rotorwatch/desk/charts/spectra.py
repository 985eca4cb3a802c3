"""An acquisition's samples and spectra, read again from its raw file."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.content import Chart, Mark
from rotorwatch.core.errors import InputError
from rotorwatch.desk.charts.plots import Plot, Span, Window
from rotorwatch.gearbox.description import Gearbox
from rotorwatch.gearbox.readings import PartVerdict
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.readers.vibration import RawFile, read_raw
from rotorwatch.settings.ingest import IngestSettings


def amplitude_spectrum(samples: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies and amplitudes, under a Hann window. A sine of amplitude 3 reads 3.

    >>> hertz, amplitudes = amplitude_spectrum(3 * np.sin(np.arange(1000) * np.pi / 10), 1000)
    >>> float(hertz[amplitudes.argmax()]), round(float(amplitudes.max()), 3)
    (50.0, 3.0)
    """
    taper = np.hanning(len(samples) + 1)[:-1]
    centred = np.nan_to_num(samples - np.nanmean(samples))
    amplitudes = 2 * np.abs(np.fft.rfft(centred * taper)) / taper.sum()
    return np.fft.rfftfreq(len(samples), 1 / rate_hz)[1:], amplitudes[1:]


def raw_plots(
    row: dict[str, Any],
    gearbox: Gearbox,
    inbox: Path,
    settings: IngestSettings,
    window: Window,
    verdicts: Sequence[PartVerdict],
    own_window: Callable[[int], Window],
) -> tuple[list[Plot], list[Plot]]:
    """Each sensor's spectrum, and its samples. ``row`` is one of ``desk_flights.acquisition``.

    The spectra share ``window``. ``own_window`` gives that of a later plot, by its place.
    """
    raw = _read(_locate(row, inbox), row["sha256"], row["part"], settings.model_dump_json())
    rate = row["sample_rate_hz"] or raw.rate_of(gearbox.channels) or gearbox.sample_rate_hz
    if not rate:
        raise InputError("no sample rate is given")
    channels = raw.channels(gearbox.channels, row["record"])
    spectra, drawn = [], {}
    for name, sensor in gearbox.sensors.items():
        samples = channels[name].astype(float) * sensor.scale
        if len(samples) < 4 or not np.isfinite(samples).any():
            continue
        line = window.line("", *amplitude_spectrum(samples, rate))
        marks, bands = _evidence([each for each in verdicts if each.sensor == name])
        chart = Chart(
            title=f"{name}: spectrum", x_label="Hz", y_label="Amplitude", lines=[line], marks=marks
        )
        spectra.append(Plot(chart, bands, extent=(0, rate / 2), height=190))
        drawn[name] = samples
    waveforms = []
    for place, (name, samples) in enumerate(drawn.items(), len(spectra)):
        line = own_window(place).line("", np.arange(len(samples)) / rate, samples, 3000)
        chart = Chart(title=f"{name}: samples", x_label="Seconds", y_label="", lines=[line])
        waveforms.append(Plot(chart, own_extent=(0, len(samples) / rate)))
    return spectra, waveforms


def _evidence(verdicts: Sequence[PartVerdict]) -> tuple[list[Mark], list[Span]]:
    """The lines that named a gear's or a shaft's defect, and the bands that named a bearing's."""
    named = [each for each in verdicts if each.answer == "defect"]
    marks = [Mark(x=hz, label=str(each.defect)) for each in named for hz in each.lines_hz]
    bands = [
        Span(each.band_hz[0], each.band_hz[1], f"judged: {each.defect}", "amber")
        for each in named
        if each.band_hz
    ]
    return marks, list(dict.fromkeys(bands))


def _locate(row: dict[str, Any], inbox: Path) -> Path:
    """Never a file of the same name with other content."""
    for place in (inbox / row["path"], Path(row["location"] or "")):
        file = InboxFile(place, row["path"], "vibration")
        if place.is_file() and (
            file.signature() == row["signature"] or file.sha256() == row["sha256"]
        ):
            return place
    raise InputError("it is gone, or has changed since it was read")


@lru_cache(maxsize=1)
def _read(place: Path, sha256: str, part: str | None, settings: str) -> RawFile:
    """The last file is kept, since each zoom asks for it again."""
    return read_raw(place, IngestSettings.model_validate_json(settings), part)

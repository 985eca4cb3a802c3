"""Finds the subframes in a recorder's bytes, however its 12-bit words are laid in them.

Every place is counted in bits. So a word that is padded to 16 bits and one that is packed differ
only in their stride, and sync is found again after a slip of any number of bits.
"""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Ints
from rotorwatch.readers.recordings.arinc717.layout import SUBFRAMES, WORD_BITS

_SYNC_WORDS = (0x247, 0x5B8, 0xA47, 0xDB8)
_USUAL_RATES = (32, 64, 128, 256, 512, 1024, 2048, 4096)
_STRIDES = (16, WORD_BITS)
_CHUNK_BYTES = 2**22
_MASK = 2**WORD_BITS - 1
_SUBFRAME_OF = np.full(_MASK + 1, -1, dtype=np.int8)
_SUBFRAME_OF[list(_SYNC_WORDS)] = range(SUBFRAMES)


@dataclass(frozen=True, eq=False)
class Subframes:
    content: np.ndarray
    is_big_endian: bool
    stride: int
    words_per_second: int
    starts: Ints
    """The bit at which each whole subframe begins."""
    seconds: Ints
    """When each began. Its remainder by four is its number, from 0."""

    def word(self, rows: Ints, numbers: Ints) -> Ints:
        """The words of these numbers, from 1, in these subframes."""
        places = self.starts[rows] + (numbers - 1) * self.stride
        spanned = [self.content.take(places // 8 + at, mode="clip") for at in range(3)]
        return _word(_joined(spanned, self.is_big_endian), places % 8, self.is_big_endian)

    @property
    def breaks(self) -> Ints:
        """The subframes before which sync was lost."""
        return np.flatnonzero(np.diff(self.starts) != self.stride * self.words_per_second) + 1


def _joined(spanned: list[np.ndarray], is_big_endian: bool) -> Ints:
    low, middle, high = (each.astype(np.int32) for each in spanned[:: -1 if is_big_endian else 1])
    return np.asarray(low | middle << 8 | high << 16)


def _word(joined: Ints, shift: Ints | int, is_big_endian: bool) -> Ints:
    return np.asarray(joined >> (WORD_BITS - shift if is_big_endian else shift) & _MASK)


def _sync_words(content: np.ndarray, is_big_endian: bool) -> Ints:
    """Every place that holds one, most by chance, as four times the bit plus its subframe."""
    found = [np.empty(0, dtype=int)]
    for first in range(0, len(content), _CHUNK_BYTES):
        size = min(_CHUNK_BYTES, len(content) - first)
        chunk = np.pad(content[first : first + size + 2], (0, 2))
        joined = _joined([chunk[at : at + size] for at in range(3)], is_big_endian)
        for shift in range(8):
            numbers = _SUBFRAME_OF[_word(joined, shift, is_big_endian)]
            places = np.flatnonzero(numbers >= 0)
            found.append(SUBFRAMES * (8 * (first + places) + shift) + numbers[places])
    return np.sort(np.concatenate(found))


def _whole(syncs: Ints, length: int, last_bit: int) -> Ints:
    """Those that begin a subframe of ``length`` bits, which is among three syncs in sequence.

    There is no checksum. So only the next sync word, or the end of the file, shows that a subframe
    has lost no bits.
    """
    bits, numbers = np.divmod(syncs, SUBFRAMES)

    def has_sync(seconds: int) -> np.ndarray:
        wanted = SUBFRAMES * (bits + seconds * length) + (numbers + seconds) % SUBFRAMES
        return np.asarray(syncs.take(syncs.searchsorted(wanted), mode="clip") == wanted)

    is_followed, follows = has_sync(1), has_sync(-1)
    is_last = (np.abs(bits + length - last_bit) < 8 + WORD_BITS) & follows & has_sync(-2)
    return np.asarray(syncs[(is_followed & (follows | has_sync(2))) | is_last])


def find_subframes(data: bytes, words_per_second: int | None = None) -> Subframes | None:
    """By the packing and the rate that explain most of the file; ``None`` with no whole frame."""
    content, options = np.frombuffer(data, dtype=np.uint8), []
    for is_big_endian in (False, True):
        syncs = _sync_words(content, is_big_endian)
        options += [
            (_whole(syncs, stride * rate, 8 * len(content)), is_big_endian, stride, rate)
            for stride in (_STRIDES if len(syncs) else ())
            for rate in ([words_per_second] if words_per_second else _USUAL_RATES)
        ]
    if not options:
        return None
    whole, is_big_endian, stride, rate = max(options, key=lambda option: len(option[0]))
    starts, numbers = np.divmod(whole, SUBFRAMES)
    # A parameter may mimic the sync words for a few seconds.
    is_apart = np.diff(starts, prepend=-stride * rate) >= stride * rate
    starts, numbers = starts[is_apart], numbers[is_apart]
    if len(starts) < SUBFRAMES:
        return None
    # Across a break, time has passed by about the bits between, and by exactly the subframes' turn.
    turn = (np.diff(numbers) - 1) % SUBFRAMES + 1
    frames = np.round((np.diff(starts) / (stride * rate) - turn) / SUBFRAMES).clip(0).astype(int)
    seconds = numbers[0] + np.r_[0, np.cumsum(turn + SUBFRAMES * frames)]
    return Subframes(content, is_big_endian, stride, rate, starts, seconds)

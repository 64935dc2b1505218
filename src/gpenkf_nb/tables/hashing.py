"""64-bit keys for sale ids and postcodes, computed straight from Arrow's buffers.

The hashes decide which sales are held out and how batches are ordered, so they never change.
"""

import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables.values import GUID, compact_postcode, decode, is_missing, tidy

SIMULATED_ID_PREFIX = "51A1A7ED-0000-0000-"
BLANK = 0
NOT_A_POSTCODE = 2**64 - 1

_GUID_LENGTH = 36
_WORD_STARTS = (0, 8, 16, 24, 28)
_LOWER_CASE = np.uint64(0x2020202020202020)  # digits and hyphens have this bit set already
_SIMULATED_WORDS = np.frombuffer(SIMULATED_ID_PREFIX.lower().encode()[:16], "<u8")
_LEADING_BYTES = np.array([2**64 - 2 ** (64 - 8 * n) for n in range(9)], np.uint64)


def mix(keys: np.ndarray, salt: np.ndarray | int = 0) -> np.ndarray:
    """SplitMix64's output function: every bit of a key and its salt moves every bit out."""
    mixed = (keys ^ np.asarray(salt, np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def uniform(keys: np.ndarray, salt: int) -> np.ndarray:
    """A number in [0, 1) for each key, unrelated to the keys' order."""
    return (mix(keys, salt) >> np.uint64(11)) * 2.0**-53


def buffers(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The n + 1 offsets of a binary array's cells, and the bytes they point into."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def id_keys(cells: pa.Array) -> tuple[np.ndarray, bool]:
    """Hash ids, whatever their case and braces; also say whether any is the simulator's."""
    text = _regular_guids(cells)
    blank = np.zeros(len(cells), bool)
    if text is None:
        regular = [_regular_id(decode(cell)) for cell in cells.to_pylist()]
        blank = np.array([not one for one in regular], bool)
        padded = b"".join(one.ljust(_GUID_LENGTH) for one in regular)
        text = np.frombuffer(padded, np.uint8).reshape(-1, _GUID_LENGTH)
    words = [text[:, start : start + 8].view("<u8")[:, 0] | _LOWER_CASE for start in _WORD_STARTS]
    keys = np.zeros(len(cells), np.uint64)
    for word in words:
        keys = mix(keys, word)
    keys[blank] = BLANK
    simulated = (words[0] == _SIMULATED_WORDS[0]) & (words[1] == _SIMULATED_WORDS[1])
    return keys, bool(simulated.any())


def _regular_guids(cells: pa.Array) -> np.ndarray | None:
    """An (n, 36) view of the ids, if all are GUIDs written one way."""
    offsets, data = buffers(cells)
    for margin in (1, 0):
        width = _GUID_LENGTH + 2 * margin
        if (np.diff(offsets) == width).all():
            text = data.reshape(-1, width)[:, margin : width - margin]
            return text if (text[:, [8, 23]] == ord("-")).all() else None
    return None


def _regular_id(text: str) -> bytes:
    if is_missing(text):
        return b""
    text = tidy(text).strip("{} ").lower()
    if match := GUID.search(text):
        digits = match[0].replace("-", "")
        groups = digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]
        return "-".join(groups).encode()
    if len(text.encode()) == _GUID_LENGTH:
        return text.encode()
    return hashlib.sha256(text.encode()).hexdigest()[:_GUID_LENGTH].encode()


def postcode_keys(cells: pa.Array) -> np.ndarray:
    """Pack each postcode, in upper case and without spaces, into a key that sorts as it does."""
    compact = pc.ascii_upper(pc.replace_substring(cells, b" ", b"").view(pa.string()))
    offsets, data = buffers(compact)
    lengths = np.diff(offsets)
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at_each_byte = np.ndarray(len(data) + 1, ">u8", padded, strides=(1,))
    keys = word_at_each_byte[offsets[:-1]] & _LEADING_BYTES[np.minimum(lengths, 8)]
    odd = (lengths > 0) & ((lengths < 5) | (lengths > 7))
    odd_bytes = np.flatnonzero((data < ord("0")) | (data > ord("Z")))
    odd[np.searchsorted(offsets, odd_bytes, side="right") - 1] = True
    rows = np.flatnonzero(odd)
    keys[rows] = [_postcode_key(decode(cell)) for cell in cells.take(rows).to_pylist()]
    return keys


def _postcode_key(text: str) -> int:
    compact = compact_postcode(text).encode()
    if compact and not (compact.isalnum() and 5 <= len(compact) <= 7):
        return NOT_A_POSTCODE
    return int.from_bytes(compact.ljust(8, b"\0"))


def postcode_text(keys: np.ndarray) -> pa.Array:
    """The postcodes that `keys` stand for."""
    letters = keys.astype(">u8").view(np.uint8).reshape(-1, 8)
    used = letters != 0
    offsets = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.int32)
    return pa.StringArray.from_buffers(
        len(keys), pa.py_buffer(offsets), pa.py_buffer(letters[used])
    )

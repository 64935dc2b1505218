"""64-bit keys for sale ids. They decide the holdout and batches' order, so they never change."""

import hashlib

import numpy as np
import pyarrow as pa

from gpenkf_nb.tables.columns import buffers
from gpenkf_nb.tables.hashing import mix
from gpenkf_nb.tables.values import GUID, decode, is_missing, tidy

SIMULATED_ID_PREFIX = "51A1A7ED-0000-0000-"
_GUID_LENGTH = 36
_WORD_STARTS = (0, 8, 16, 24, 28)
_LOWER_CASE = np.uint64(0x2020202020202020)  # digits and hyphens have this bit set already
_SIMULATED_WORDS = np.frombuffer(SIMULATED_ID_PREFIX.lower().encode()[:16], "<u8")


def id_keys(cells: pa.Array) -> tuple[np.ndarray, bool]:
    """Hash ids, whatever their case and braces, and blanks to 0. Says if any is simulated."""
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
    keys[blank] = 0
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

"""Long columns, packed small enough for one page to hold years of them. page/timeline.js unpacks them."""

import base64
import hashlib
import json
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

DIGITS = 5
"""Of a column's largest value: far finer than a screen shows."""


@dataclass
class Packed:
    """Columns by their content, so that one that every run shares, such as the price, is held once."""

    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    size_bytes: int = 0

    def times(self, times: np.ndarray) -> str:
        """As the gaps between them, which hardly vary."""
        seconds = times.astype("datetime64[s]").astype(np.int64)
        return self._add(np.diff(seconds, prepend=seconds[0]).astype(float), int(seconds[0]) * 1000, 1000)

    def numbers(self, values: np.ndarray) -> str:
        largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
        unit = 10.0 ** (np.floor(np.log10(largest)) + 1 - DIGITS)
        return self._add(np.round(values / unit), None, float(unit))

    def _add(self, counts: np.ndarray, base: int | None, unit: float) -> str:
        key = hashlib.sha256(counts.tobytes() + f"{base} {unit}".encode()).hexdigest()[:16]
        if key not in self.columns:
            known = np.isfinite(counts)
            whole = np.where(known, counts, 0).astype(np.int64).astype(object)
            whole[~known] = None
            text = json.dumps(whole.tolist(), separators=(",", ":"))
            packed = base64.b64encode(zlib.compress(text.encode())).decode()
            self.columns[key] = {"base": base, "unit": unit, "packed": packed}
            self.size_bytes += len(packed)
        return key

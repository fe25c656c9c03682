"""Seeds and run ids. Both are functions of the experiment alone, so that a study can be resumed."""

import hashlib
import json
from typing import Any

_STREAMS = ("search", "confirm", "ablation", "sampler")
_SEEDS_PER_STREAM = 2**31 // len(_STREAMS)


def derived_seed(seed: int, stream: str, index: int) -> int:
    """A seed below 2**31. No two streams share one, and none repeats within a stream."""
    start, stride = (int(_digest(seed, stream, part), 16) for part in ("start", "stride"))
    return (start + index * (stride | 1)) % _SEEDS_PER_STREAM * len(_STREAMS) + _STREAMS.index(stream)


def run_id(stage: str, *what: Any) -> str:
    """The stage, and a hash of whatever tells this run from its others."""
    return f"{stage}-{_digest(*what)[:12]}"


def _digest(*what: Any) -> str:
    return hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()

"""Which of a tracker's copies belong to a study."""

import hashlib
import os
import secrets
from collections.abc import Mapping

from raydispatch.results.reader import Results

_ID_LETTERS = 12
_RANDOM_BITS = 20
"""A revision is a count of the run's rewrites, followed by these."""


def study_key(results: Results, held: Mapping[str, Mapping[str, int]]) -> str:
    """The key to keep a study's copies under, given the revisions that a tracker holds under each key.

    It is the study's id. A study that began without one was first synced under a hash of its place, which
    another study may have had before or since. Its copies are known by their revisions, which are random.
    """
    if (own := results.manifest.id[:_ID_LETTERS]) in held:
        return own
    address = results.storage.address
    address = address if "://" in address else os.path.realpath(address)
    place = hashlib.sha256(os.fsencode(address)).hexdigest()[:8]
    latest = results.revisions() | results.retired()
    for key in sorted(held, key=lambda key: key != place):
        rewrites = {
            run_id: (latest.get(run_id, 0) >> _RANDOM_BITS) - (revision >> _RANDOM_BITS)
            for run_id, revision in held[key].items()
        }
        alike = [latest[run_id] == held[key][run_id] for run_id, count in rewrites.items() if not count]
        all_rewritten = key == place and min(rewrites.values(), default=0) > 0
        if all_rewritten or (alike and all(alike)):
            return key
    return own or (secrets.token_hex(4) if place in held else place)

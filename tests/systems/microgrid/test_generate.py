from pathlib import Path

import numpy as np
import pytest

from raydispatch.series.model import Column, Schema
from raydispatch.series.read import read_series
from raydispatch.systems.microgrid.generate import bundled

DATA = Path(__file__).parents[3] / "data"


@pytest.mark.parametrize("made", bundled(), ids=lambda series: series.name)
def test_the_bundled_files_are_what_the_generator_makes(made):
    schema = Schema(tuple(map(Column, made.columns)), timed=len(made.time) > 0)
    saved = read_series(DATA / f"{made.name}.csv", schema)
    np.testing.assert_array_equal(saved.time, made.time)
    for name, values in made.columns.items():
        np.testing.assert_allclose(saved[name], values, atol=1e-9)

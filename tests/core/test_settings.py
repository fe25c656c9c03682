import pytest

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.systems.p2g.settings import Settings


@pytest.mark.parametrize("key", ["yardsticks.idle_turbine", "training.lesson_steps"])
def test_a_setting_has_one_name(key):
    with pytest.raises(SettingError, match="no such setting"):
        build(Settings, {key: 1})


def test_a_refusal_repeats_little_of_a_huge_value_and_gives_no_far_hint():
    with pytest.raises(SettingError) as refusal:
        build(Settings, {"agent.steps": "x" * 900_000})
    assert len(str(refusal.value)) < 300
    for key in ("plant.solar_mw", "roof.panels.max_mw"):
        with pytest.raises(SettingError, match=r"no such setting\.$"):
            build(Settings, {key: 1})

import pytest

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build, current_key, dotted, released_key, renamed_keys
from raydispatch.systems.p2g.settings import Settings, Training, Yardsticks


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("yardsticks.idle_turbine", "baseline.idle_turbine"),
        ("yardsticks", "baseline"),
        ("training.lesson_steps", "training.expert_steps"),
        ("training.variation_share", "training.augmentation_share"),
        ("agent.ppo.clip", "agent.ppo.clip"),
        ("no.such.key", "no.such.key"),
    ],
)
def test_either_spelling_of_a_key_gives_the_other(old, new):
    assert current_key(Settings, old) == current_key(Settings, new) == new
    assert released_key(Settings, old) == released_key(Settings, new) == old


def test_released_names_work_as_keys_arguments_and_attributes():
    new = build(Settings, {"training.augmentations": 3, "baseline.idle_turbine": True})
    assert build(Settings, {"training": {"variations": 3}, "yardsticks.idle_turbine": True}) == new
    assert Settings(training=Training(variations=3), yardsticks=Yardsticks(idle_turbine=True)) == new
    assert (new.training.variations, new.yardsticks.idle_turbine) == (3, True)
    assert new.training.model_copy(update={"variations": 5}).augmentations == 5
    assert not hasattr(new.training, "variation")


def test_only_present_names_are_listed():
    renamed, listed = renamed_keys(Settings), dotted(Settings())
    assert len(renamed) == 15
    assert set(renamed.values()) <= set(listed)
    assert not set(renamed) & set(listed)


def test_a_released_name_is_checked_like_the_present_one():
    with pytest.raises(SettingError, match="augmentation_share"):
        build(Settings, {"training.variation_share": 2})


def test_a_refusal_repeats_little_of_a_huge_value_and_gives_no_far_hint():
    with pytest.raises(SettingError) as refusal:
        build(Settings, {"agent.steps": "x" * 900_000})
    assert len(str(refusal.value)) < 300
    for key in ("plant.solar_mw", "roof.panels.max_mw"):
        with pytest.raises(SettingError, match=r"no such setting\.$"):
            build(Settings, {key: 1})

from typing import Annotated, Literal

from raydispatch.core.declarations import (
    Added,
    AppliesIf,
    Formerly,
    Needs,
    applies,
    hashed_values,
    restore,
    unmet_needs,
)
from raydispatch.core.settings import Section, build, dotted


class Heater(Section):
    kw: float = 0.0
    hours: Annotated[int, Needs(lambda heater: heater.kw, "the heater has no power.")] = 4
    loss: Annotated[float, Added(), Formerly(0.0), Formerly(0.1)] = 0.2
    most_kw: Annotated[float, Added(idle=lambda heater: heater.most_kw >= heater.kw)] = 10.0
    probes: Annotated[int, AppliesIf(lambda tank: tank.control != "off", whole=True)] = 1


class Tank(Section):
    control: Annotated[Literal["timer", "hand", "off"], Added()] = "timer"
    heater: Annotated[Heater, AppliesIf(lambda tank: tank.control == "timer", but=("probes",))] = Heater()


def hashed(**values):
    return hashed_values(Tank, dotted(build(Tank, values)))


def test_a_setting_applies_if_its_own_condition_and_its_groups_hold():
    applying = {
        control: [
            key for key in ("control", "heater.kw", "heater.probes") if applies(Tank(control=control), key)
        ]
        for control in ("timer", "hand", "off")
    }
    assert applying == {
        "timer": ["control", "heater.kw", "heater.probes"],
        "hand": ["control", "heater.probes"],
        "off": ["control"],
    }


def test_an_unmet_need_gives_its_reason():
    assert unmet_needs(Tank()) == {"heater.hours": "the heater has no power."}
    assert unmet_needs(build(Tank, {"heater.kw": 1})) == {}


def test_run_ids_leave_out_an_added_setting_while_it_does_what_was_done_before():
    assert list(hashed(heater={"loss": 0})) == ["heater.kw", "heater.hours", "heater.probes"]
    assert {"control", "heater.loss", "heater.most_kw"} <= hashed(control="hand", heater={"kw": 11}).keys()


def test_stored_settings_that_lack_a_setting_get_its_oldest_default():
    assert restore(Tank, {"heater.kw": 2}).heater.loss == 0
    assert restore(Tank, {"heater": {"loss": 0.1}}).heater.loss == 0.1

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import raydispatch  # noqa: F401

ID = "raydispatch/Microgrid-v0"


@pytest.mark.parametrize("continuous", [False, True])
def test_gymnasiums_checker_passes(week, continuous):
    settings = {"actions.continuous": continuous, "observation.forecast_hours": [1, 24]}
    check_env(gymnasium.make(ID, data=week, settings=settings).unwrapped)


def test_an_episode_costs_what_its_schedule_costs(week, site_of, surrogates):
    settings = {"actions.continuous": True, "shaping.subtract_idle_cost": False}
    env = gymnasium.make(ID, data=week, settings=settings, surrogates=surrogates)
    actions = np.random.default_rng(0).uniform(-1, 1, (168, 3))
    env.reset(seed=0)
    _, rewards, terminated, truncated, _ = zip(*map(env.step, actions), strict=True)
    steps = site_of(week, files=surrogates).evaluate((actions + 1) / 2 * [100, 1, 100]).steps
    np.testing.assert_allclose(rewards, -steps["net_cost"])
    assert terminated == (False,) * 167 + (True,) and not any(truncated)


def test_shaping_moves_the_reward_and_not_the_cost(hourly):
    env = gymnasium.make(ID, data=hourly(gas_price=[60, 60]), settings={"shaping.hydrogen_value": 1})
    env.reset()
    seen, reward, *_, info = env.step(2)  # Keep warm, with the electrolyser at full power.
    assert info["net_cost"] == pytest.approx(152 * 0.1 + 40 * 0.06)
    assert reward == pytest.approx(-100 * 0.1 + 100 / 55 * 33.33 * 0.06)
    assert seen[0] == pytest.approx(100 / 55 / 25 - 1)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_is_many_single_ones(hourly, mode):
    data = hourly(wind_speed_m_s=[12, 3, 9, 0], sell_price=[5, 90, 20, 70])
    ours = gymnasium.make_vec(ID, 3, data=data, autoreset_mode=mode)
    theirs = gymnasium.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, data=data)
    np.testing.assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(36, size=(12, 3)):
        for left, right in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(left, right)


def test_training_windows_stay_inside_their_file(hourly):
    files = [hourly(sell_price=np.arange(10)), hourly(sell_price=100 + np.arange(6))]
    settings = {"training.episode_hours": 4}
    env = gymnasium.make_vec(ID, 200, data=files, settings=settings, training=True, autoreset_mode="SameStep")
    first, _ = env.reset(seed=0)
    assert len(set(first[:, 4])) == 7 + 3
    assert 0.3 < (first[:, 0] > -1).mean() < 0.7
    for hour in range(4):
        _, _, terminated, truncated, info = env.step(np.zeros(200, int))
        assert ((terminated | truncated) == (hour == 3)).all()
    assert ((info["final_obs"][:, 4] > 0) == (first[:, 4] > 0)).all()


@pytest.mark.parametrize("action", [-1, 36, np.nan])
def test_an_action_outside_the_space_is_refused(hourly, action):
    env = gymnasium.make(ID, data=hourly()).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="action space"):
        env.step(action)

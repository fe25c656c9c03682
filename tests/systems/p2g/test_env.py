from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import raydispatch  # noqa: F401  (registers the environment)
from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.systems.p2g.actions import request_table
from raydispatch.systems.p2g.generate import spike_day, spike_week, spiky_year
from raydispatch.systems.p2g.observations import features
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import Settings

ID = "raydispatch/P2G-v0"
DAY = str(Path(__file__).parents[3] / "data" / "day.csv")
EVERYTHING = {
    "observation": {
        "time": ["hour", "week", "month"],
        "forecasts": "perfect",
        "forecast_hours": [1, 2, 6, 24],
        "forecast_noise": 0.2,
        "recall_forecasts": True,
        "price_history_hours": [24],
        "wind_history_hours": [3],
    },
    "shaping": {
        "soc_penalty.weight": 100,
        "inactivity_penalty.weight": 100,
        "cost_attribution": True,
        "stored_energy": {"auto": True, "window_hours": 12},
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("chosen", [{}, EVERYTHING, {"actions.continuous": True}])
@pytest.mark.parametrize("training", [False, True])
def test_gymnasiums_checker_passes(chosen, training):
    chosen = chosen | {"training.episode_hours": 10}
    check_env(gymnasium.make(ID, data=DAY, settings=chosen, training=training).unwrapped)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), continuous=st.booleans(), mode=st.sampled_from(["NextStep", "SameStep"]))
def test_the_vector_environment_agrees_with_single_ones_across_episodes(seed, continuous, mode):
    given = {"data": spike_day(), "settings": EVERYTHING | {"actions.continuous": continuous}}
    native = gymnasium.make_vec(ID, 3, autoreset_mode=mode, **given)
    singles = gymnasium.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **given)
    assert type(native).__name__ == "P2GVectorEnv"
    np.testing.assert_array_equal(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
    native.action_space.seed(seed)
    for _ in range(60):
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], singles.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_an_episode_earns_what_its_requests_earn_in_a_replay():
    chosen = build(Settings, EVERYTHING | {"actions": {"turbine": 2, "p2g": 4, "battery": 5}})
    env = gymnasium.make(ID, data=spike_week(), settings=chosen)
    env.reset()
    actions = np.random.default_rng(0).integers(24, size=168)
    _, rewards, terminated, _, infos = zip(*map(env.step, actions), strict=True)
    steps = replay(chosen, spike_week(), request_table(chosen)[actions]).steps
    np.testing.assert_array_equal(rewards, steps["reward"])
    np.testing.assert_array_equal([info["profit"] for info in infos], steps["profit"])
    assert terminated == (False,) * 167 + (True,)
    assert steps["turbine_mw"].any()


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ({}, [[0, 32.6], [0, 30], [-20, 0, 20]]),
        ({"turbine": 3, "p2g": 4, "battery": 5}, [[0, 16.3, 32.6], [0, 12, 21, 30], [-20, -10, 0, 10, 20]]),
        ({"turbine": 1, "p2g": 1, "battery": 1}, [[0], [0], [0]]),
    ],
)
def test_levels_spread_over_each_devices_range(levels, expected):
    table = request_table(build(Settings, {"actions": levels}))
    assert [list(np.unique(column)) for column in table.T] == expected
    assert len(table) == np.prod([len(device) for device in expected])


@pytest.mark.parametrize("action", [-1, 12, np.nan])
def test_an_action_outside_the_space_is_an_error(action):
    env = gymnasium.make(ID, data=DAY).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="action"):
        env.step(action)


def test_nothing_beyond_the_forecasts_is_seen_not_even_the_end_of_the_file():
    week, observation = spike_week(), build(Settings, EVERYTHING).observation
    columns = {
        "price": week["price"][:125],
        "wind_mw": np.where(np.arange(125) > 100, 0, week["wind_mw"][:125]),
    }
    cut = Series("cut", week.time[:125], columns)
    for whole, part in zip(features(observation, week), features(observation, cut), strict=True):
        np.testing.assert_array_equal(whole.values[:101], part.values[:101], err_msg=whole.name)


def test_forecasts_are_future_prices_and_the_last_one_repeats():
    week = spike_week()
    chosen = build(
        Settings,
        {"observation": {"forecasts": "perfect", "forecast_hours": [1, 6], "recall_forecasts": True}},
    )
    seen = {feature.name: feature.values for feature in features(chosen.observation, week)}
    for lead in range(1, 7):
        expected = np.append(week["price"][lead:], [week["price"][-1]] * lead)
        np.testing.assert_array_equal(seen[f"price_in_{lead}h"][5:], expected[5:])


def test_forecast_noise_is_the_relative_error_at_a_day_and_less_when_nearer():
    year = spiky_year(2030)
    chosen = build(
        Settings, {"observation": {"forecasts": "perfect", "forecast_hours": [6, 24], "forecast_noise": 0.1}}
    )
    *_, near, far = features(chosen.observation, year)
    assert np.std(far.values[:-24] / year["price"][24:]) == pytest.approx(0.1, rel=0.05)
    assert np.std(near.values[:-6] / year["price"][6:]) == pytest.approx(0.05, rel=0.05)


def test_training_windows_wrap_round_and_never_terminate():
    envs = gymnasium.make_vec(
        ID, 64, data=spike_week(), settings={"training.episode_hours": 100}, training=True
    )
    first, _ = envs.reset(seed=0)
    ends = np.array([envs.step(np.zeros(64, int))[2:4] for _ in range(100)])
    assert len(np.unique(first[:, 1])) > 32
    assert not ends[:, 0].any()
    assert list(ends[:, 1].sum(axis=1)) == [0] * 99 + [64]


def test_training_plays_every_file():
    envs = gymnasium.make_vec(
        ID,
        200,
        data=[spike_day(), spike_week()],
        settings={"training.random_store": 0},
        training=True,
        raw=True,
    )
    first_prices = {np.float32(series["price"][0]) for series in (spike_day(), spike_week())}
    assert set(envs.reset(seed=0)[0][:, 1]) == first_prices


def test_stable_baselines_trains_on_it_as_it_is():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", gymnasium.make(ID, data=DAY), n_steps=64, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector().copy()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all() and (after != before).any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", ["SYNC", "VECTOR_ENTRY_POINT"])
def test_stock_rllib_trains_on_it_as_it_is(mode, tmp_path, monkeypatch):
    from ray.rllib.algorithms.ppo import PPOConfig

    from raydispatch.study.cluster.connect import private_ray

    monkeypatch.setattr("ray.tune.trainable.trainable.DEFAULT_STORAGE_PATH", str(tmp_path))
    config = (
        PPOConfig()
        .environment(ID, env_config={"data": DAY})
        .env_runners(
            num_env_runners=0, num_envs_per_env_runner=2, gym_env_vectorize_mode=gymnasium.VectorizeMode[mode]
        )
        .training(train_batch_size_per_learner=128, minibatch_size=64, num_epochs=1)
    )
    with private_ray():
        algorithm = config.build_algo()
        result = algorithm.train()
        algorithm.stop()
    assert result["env_runners"]["episode_len_mean"] == 24
    assert np.isfinite(result["learners"]["default_policy"]["total_loss"])

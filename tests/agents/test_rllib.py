"""The compiled learners under RLlib's contract."""

import numpy as np
import pytest
from gymnasium.envs.classic_control import CartPoleEnv
from gymnasium.utils import EzPickle
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.callbacks.callbacks import RLlibCallback

from raydispatch.agents.algorithms import build_algorithm
from raydispatch.agents.rllib import CEMConfig, DQNConfig, PPOConfig
from raydispatch.agents.settings import Agent
from raydispatch.core.errors import InputError
from raydispatch.systems.p2g.env import P2GVectorEnv
from raydispatch.systems.p2g.generate import spike_day
from tests.examples import python_example

BRIEF = {"steps": 4096, "evaluations": 4, "dqn": {"learning_starts": 256, "buffer_size": 1024, "n_step": 3}}


def configured(kind=PPOConfig, env="CartPole-v1", **settings):
    config = kind().environment(env).env_runners(num_envs_per_env_runner=8).debugging(seed=1)
    return config.training(agent=BRIEF | {"cem.population": 4}).training(**settings)


def on_the_plant(name):
    def make_env(count):
        return P2GVectorEnv(spike_day(), num_envs=count, training=True, autoreset_mode="SameStep")

    return build_algorithm(Agent(algorithm=name, steps=40_000, evaluations=4), make_env, seed=2)


def final_weights(algorithm):
    while not algorithm.train()["done"]:
        pass
    return np.concatenate(list(algorithm.get_weights()["default_policy"].values()))


@pytest.mark.parametrize(
    "make",
    [
        lambda: configured(PPOConfig).build_algo(),
        lambda: configured(PPOConfig, "Pendulum-v1").build_algo(),
        lambda: configured(DQNConfig).build_algo(),
        lambda: configured(CEMConfig).build_algo(),
        lambda: on_the_plant("ppo"),
        lambda: on_the_plant("dqn"),
    ],
    ids=["ppo", "continuous", "dqn", "cem", "plant-ppo", "plant-dqn"],
)
def test_a_run_that_is_saved_half_way_and_restored_ends_on_the_same_weights(make, tmp_path):
    unbroken, first, second = final_weights(make()), make(), make()
    first.train(), first.train()
    first.save(str(tmp_path))
    state = first.get_state()
    second.restore(str(tmp_path))
    assert second.iteration == 2
    assert not np.array_equal(
        second.learner.networks[0].weights, unbroken[: len(second.learner.networks[0].weights)]
    )
    for algorithm in (first, second, Algorithm.from_checkpoint(str(tmp_path))):
        np.testing.assert_array_equal(final_weights(algorithm), unbroken)
    first.set_state(state)
    np.testing.assert_array_equal(final_weights(first), unbroken)


def test_rllibs_seed_also_decides_what_an_environment_draws_from_the_global_generator():
    draws = []
    for _ in range(2):
        configured().build_algo().stop()
        draws.append(np.random.random())
    assert draws[0] == draws[1]


def test_rllibs_names_and_seed_reach_the_learner():
    config = configured(lr=0.01, gamma=0.9, train_batch_size_per_learner=128, clip_param=0.1, num_epochs=2)
    agent = config.rl_module(model_config={"fcnet_hiddens": [16]}).build_algo().learner.agent
    assert (agent.learning_rate, agent.gamma, agent.hidden) == (0.01, 0.9, (16,))
    assert (agent.ppo.rollout_steps, agent.ppo.num_envs, agent.ppo.clip, agent.ppo.epochs) == (16, 8, 0.1, 2)
    usual = final_weights(configured().build_algo())
    for other in (configured(lr=0.01), configured().debugging(seed=2)):
        assert not np.array_equal(final_weights(other.build_algo()), usual)


class EachStep(RLlibCallback):
    def on_episode_step(self, **_):
        pass


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda config: config.env_runners(num_env_runners=2), "num_env_runners"),
        (lambda config: config.learners(num_gpus_per_learner=1), "num_gpus_per_learner"),
        (lambda config: config.training(kl_coeff=0.3), "kl_coeff"),
        (lambda config: config.training(n_step=3), "n_step"),
        (lambda config: config.training(train_batch_size=100), "train_batch_size"),
        (lambda config: config.rl_module(model_config={"use_lstm": True}), "model_config.use_lstm"),
        (lambda config: config.callbacks(EachStep), "EachStep.on_episode_step"),
        (lambda config: config.callbacks(on_episode_end=print), "callbacks_on_episode_end"),
        (lambda config: config.build_algo().add_module("other"), "add_module"),
    ],
)
def test_what_cant_be_honoured_is_refused_by_name(change, name):
    with pytest.raises(InputError, match=f"^{name}: "):
        change(configured()).build_algo()


def test_callbacks_and_evaluation_are_run_and_change_nothing():
    heard = []

    class Listener(RLlibCallback):
        def on_algorithm_init(self, **_):
            heard.append("init")

        def on_evaluate_end(self, *, evaluation_metrics, **_):
            heard.append(evaluation_metrics["env_runners"]["episode_return_mean"])

        def on_train_result(self, *, result, **_):
            result["mine"] = True

    config = configured().callbacks(Listener, on_checkpoint_loaded=lambda **_: heard.append("loaded"))
    algorithm = config.evaluation(evaluation_interval=2, evaluation_duration=5).build_algo()
    first, second = algorithm.train(), algorithm.train()
    algorithm.restore(algorithm.save())
    played = second["evaluation"]["env_runners"]
    assert first["mine"] and "evaluation" not in first
    assert heard == ["init", played["episode_return_mean"], "loaded"]
    for episodes in (played, second["env_runners"]):  # CartPole pays 1 a step.
        assert episodes["episode_return_mean"] == episodes["episode_len_mean"] > 8
    np.testing.assert_array_equal(final_weights(algorithm), final_weights(configured().build_algo()))
    with pytest.raises(InputError, match="training is done"):
        algorithm.train()


def test_weights_pass_from_one_algorithm_to_another():
    trained, fresh = configured().build_algo(), configured().build_algo()
    before = trained.get_weights()
    trained.train()
    assert fresh.greedy_policy().to_bytes() != trained.greedy_policy().to_bytes()
    fresh.set_weights(trained.get_weights())
    assert fresh.greedy_policy().to_bytes() == trained.greedy_policy().to_bytes()
    np.testing.assert_equal(before, configured().build_algo().get_weights())


def test_a_checkpoint_that_doesnt_fit_is_refused():
    state = configured().build_algo().get_state()
    with pytest.raises(InputError, match="another algorithm"):
        configured(DQNConfig).build_algo().set_state(state)
    with pytest.raises(InputError, match="sizes"):
        configured(agent={"hidden": [8]}).build_algo().set_state(state)


class ArgumentsOnly(CartPoleEnv, EzPickle):
    def __init__(self, config=None):
        super().__init__()
        EzPickle.__init__(self)


def test_an_environment_that_cant_be_saved_starts_new_episodes_and_says_so():
    first, second = (configured(DQNConfig, ArgumentsOnly).build_algo() for _ in range(2))
    first.train()
    with pytest.warns(UserWarning, match="starts new episodes"):
        second.set_state(first.get_state())
    assert second.train()["num_env_steps_sampled_lifetime"] == 2048


def test_the_example_in_the_docs_balances_the_pole():
    assert python_example("rllib-interface.md")["mean_return"] > 400


@pytest.mark.parametrize("kind", [PPOConfig, DQNConfig, CEMConfig])
def test_cpu_seconds_take_the_place_of_steps(kind):
    configured(kind).build_algo().train()  # Compiling would use up the budget.
    algorithm = configured(kind, agent={"steps": 1, "cpu_seconds": 0.2}).build_algo()
    final_weights(algorithm)
    assert algorithm.learner.cpu_seconds >= 0.2 and algorithm.env_steps > 8

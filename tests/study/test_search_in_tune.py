import pytest
from ray import tune

from raydispatch.core.errors import InputError
from raydispatch.study.cluster.connect import private_ray
from raydispatch.tune import CurveScheduler, CurveSearch

SPACE = {
    "model": {"rate": tune.loguniform(1e-4, 1), "layers": [tune.randint(1, 4), 7]},
    "batch": tune.qrandint(8, 64, 8),
    "kind": tune.choice(["a", "b"]),
    "fixed": "text",
}


def planned(space=SPACE, trials=12, **named):
    search = CurveSearch(**named)
    search.set_search_properties("loss", "min", space, num_samples=trials)
    return search


def test_a_users_own_tuner_searches_stops_and_names_a_winner(tmp_path):
    class Climb(tune.Trainable):
        def step(self):
            if self.config["x"] < 0.1:
                raise ZeroDivisionError
            return {
                "loss": (self.config["x"] - 0.7) ** 2 + 1 / (self.iteration + 10),
                "done": self.iteration == 9,
            }

        def reset_config(self, config):
            return True

    search = CurveSearch(points_to_evaluate=[{"x": 0.05}])
    config = tune.TuneConfig(
        metric="loss",
        mode="min",
        num_samples=20,
        search_alg=search,
        scheduler=CurveScheduler(search),
        reuse_actors=True,
        max_concurrent_trials=1,
    )
    run = tune.RunConfig(
        storage_path=str(tmp_path),
        verbose=0,
        checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
    )
    with private_ray():
        results = tune.Tuner(
            Climb, param_space={"x": tune.uniform(0, 1)}, tune_config=config, run_config=run
        ).fit()
    assert len(results) == 20 and results[0].error and results[0].config == {"x": 0.05}
    assert {2, 10} <= {each.metrics.get("training_iteration") for each in results}
    assert search.best_config["x"] == pytest.approx(0.7, abs=0.05)


def test_configs_keep_their_shape_and_lie_in_tunes_domains_and_a_restored_search_goes_on(tmp_path):
    search, configs = planned(trials=30), []
    assert search.best_config is None
    for trial in map(str, range(25)):
        configs.append(search.suggest(trial))
        search.on_trial_complete(trial, {"loss": configs[-1]["batch"], "training_iteration": 1})
    assert {each["model"]["layers"][0] for each in configs} == {1, 2, 3}
    assert {each["batch"] for each in configs} <= set(range(8, 65, 8))
    assert all(each["fixed"] == "text" and each["model"]["layers"][1] == 7 for each in configs)
    assert search.best_config["batch"] == 8
    search.save(tmp_path / "state")
    restored = CurveSearch()
    restored.restore(tmp_path / "state")
    assert restored.suggest("next") == search.suggest("next")


def test_it_waits_for_results_and_ends_with_its_space():
    search = planned({"x": tune.choice([1, 2, 3, 4, 5])})
    first = [search.suggest(str(trial)) for trial in range(5)]
    assert first[-1] is None
    for trial in range(4):
        search.on_trial_complete(str(trial), {"loss": first[trial]["x"]})
    while (config := search.suggest("more")) != CurveSearch.FINISHED:
        search.on_trial_complete("more", {"loss": config["x"]})
    assert search.best_config == {"x": 1}


@pytest.mark.parametrize("domain", [tune.grid_search([1, 2]), tune.randn(), tune.sample_from(lambda _: 1)])
def test_what_it_cannot_search_is_refused_by_name(domain):
    with pytest.raises(InputError, match="a/b: CurveSearch takes"):
        planned({"a": {"b": domain}})

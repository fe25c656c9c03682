"""Which of RLlib's keys do anything. Its configs take many that its new API stack never reads.

`tests/agents/test_rllib_keys.py` finds these lists by experiment: it changes each key, and compares weights.
"""

HOW_IT_RUNS = {
    *("num_env_runners", "num_learners", "num_aggregator_actors_per_learner"),
    *("custom_resources_per_env_runner", "custom_resources_per_learner", "local_gpu_idx"),
    *("max_requests_in_flight_per_env_runner", "max_requests_in_flight_per_learner"),
    *("max_requests_in_flight_per_aggregator_actor", "sample_timeout_s", "min_time_s_per_iteration"),
    *("min_train_timesteps_per_iteration", "never_skip_update", "episodes_to_numpy"),
    *("restart_failed_env_runners", "ignore_env_runner_failures", "max_num_env_runner_restarts"),
    *("delay_between_env_runner_restarts_s", "restart_failed_sub_environments"),
    *("env_runner_health_probe_timeout_s", "env_runner_restore_timeout_s"),
    *("validate_env_runners_after_construction", "torch_skip_nan_gradients", "torch_ddp_kwargs"),
    *("torch_compile_learner", "torch_compile_learner_what_to_compile"),
    *("torch_compile_learner_dynamo_backend", "torch_compile_learner_dynamo_mode"),
    *("log_level", "log_gradients", "metrics_num_episodes_for_smoothing"),
    *("learner_queue_size", "simple_queue_size", "circular_buffer_num_batches", "num_gpu_loader_threads"),
    *("timeout_s_sampler_manager", "use_env_runner_state_server", "env_runner_state_server_max_concurrency"),
}
"""These set a run's processes, queues, faults, speed or logs, which no run in one thread shows."""


def _network(*names: str) -> set[str]:
    return {f"model_config.{name}" for name in names}


def _initializers(part: str) -> set[str]:
    kinds = (f"{part}_{kind}_initializer" for kind in ("kernel", "bias"))
    return _network(*(f"{kind}{ending}" for kind in kinds for ending in ("", "_kwargs")))


_ALL = {
    *("gamma", "grad_clip", "grad_clip_by", "explore", "train_batch_size_per_learner", "batch_mode"),
    *("num_envs_per_env_runner", "rollout_fragment_length", "min_sample_timesteps_per_iteration"),
    *_network("fcnet_hiddens", "fcnet_activation", "fcnet_use_layernorm"),
    *_network("head_fcnet_hiddens", "head_fcnet_activation"),
    *_initializers("fcnet"),
}
_LSTM = _network("lstm_cell_size", "max_seq_len") | _initializers("lstm")
_ON_POLICY = {
    *("lr", "train_batch_size", "minibatch_size", "num_epochs", "shuffle_batch_per_epoch"),
    *("entropy_coeff", "vf_loss_coeff", "add_default_connectors_to_learner_pipeline"),
    *_network("use_lstm", "vf_share_layers", "free_log_std", "log_std_clip_param"),
    *_network("head_fcnet_use_layernorm"),
    *_ALL,
    *_LSTM,
}
_CLIPPED = {"clip_param", "use_kl_loss", "kl_coeff", "kl_target"}
_V_TRACE = {"broadcast_interval", "vtrace_clip_rho_threshold", "vtrace_clip_pg_rho_threshold"}
_REPLAY = {
    *("n_step", "tau", "target_network_update_freq", "training_intensity"),
    "num_steps_sampled_before_learning_starts",
    *(f"replay_buffer_config.{name}" for name in ("type", "capacity", "alpha", "beta")),
    *_ALL,
}
WHAT_IT_LEARNS = {
    "rllib-ppo": _ON_POLICY | _CLIPPED | {"lambda_", "use_critic", "vf_clip_param"},
    "rllib-impala": _ON_POLICY | _V_TRACE,
    "rllib-appo": {
        *("use_circular_buffer", "circular_buffer_iterations_per_batch", "tau", "target_network_update_freq"),
        *(_ON_POLICY | _V_TRACE | _CLIPPED),
    },
    "rllib-dqn": {
        *("lr", "train_batch_size", "epsilon", "double_q", "dueling", "td_error_loss_fn"),
        *("num_atoms", "v_min", "v_max", "burn_in_len"),
        "model_config.use_lstm",
        *(_REPLAY | _LSTM | _initializers("head_fcnet")),
    },
    "rllib-sac": {
        *("actor_lr", "critic_lr", "alpha_lr", "initial_alpha", "target_entropy", "twin_q"),
        *_network("fusionnet_hiddens", "fusionnet_activation", "log_std_clip_param"),
        *(_REPLAY | _initializers("fusionnet")),
    },
}
"""For each algorithm, the keys that change its weights. Any key that is in neither list is refused."""

NEEDS = {
    "grad_clip_by": "grad_clip",
    **dict.fromkeys(("kl_coeff", "kl_target"), "use_kl_loss"),
    **dict.fromkeys((*_LSTM, "burn_in_len"), "model_config.use_lstm"),
    "model_config.head_fcnet_use_layernorm": "model_config.head_fcnet_hiddens",
}
"""Each of these does nothing while the other key is off."""

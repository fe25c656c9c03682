"""The policy that an RLlib algorithm leaves: its RLModule's weights, and the settings that rebuild it."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from gymnasium import spaces
from ray.rllib.core.columns import Columns
from ray.rllib.core.distribution.torch.torch_distribution import TorchCategorical, TorchSquashedGaussian
from ray.rllib.core.rl_module.rl_module import RLModule
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch.utils._pytree import tree_flatten, tree_unflatten

from raydispatch.agents.policy import MODULE_FORMAT, BasePolicy, Player, Policy, entries_under, pack
from raydispatch.agents.rllib import ArrayModule
from raydispatch.agents.settings import Agent
from raydispatch.agents.stock.config import build_config, build_module
from raydispatch.core.errors import InputError

if TYPE_CHECKING:
    from raydispatch.agents.export import Tensor


@dataclass(frozen=True)
class ModulePolicy(BasePolicy):
    """An RLModule that acts greedily. It needs RLlib, and a user's own config class, but no running Ray."""

    agent: Agent
    inputs: int
    action_size: int
    continuous: bool
    weights: Mapping[str, np.ndarray]
    """All of the module's state, critics included, so that training can go on from it."""
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        agent = Agent.model_validate_json(str(arrays["agent"]))
        sizes = int(arrays["inputs"]), int(arrays["action_size"]), bool(arrays["continuous"])
        return cls(agent, *sizes, entries_under("module.", arrays), entries_under("extra.", arrays))

    def to_bytes(self) -> bytes:
        header = {name: getattr(self, name) for name in ("inputs", "action_size", "continuous")}
        header["agent"] = self.agent.model_dump_json(include={"algorithm", "hidden", "activation", "rllib"})
        return pack(MODULE_FORMAT, header, self.extras, {f"module.{n}": a for n, a in self.weights.items()})

    @property
    def recurrent(self) -> bool:
        return bool(self._greedy.first_state)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.player()(observations)

    def player(self) -> Player:
        state: list[torch.Tensor] = []

        def play(observations: np.ndarray) -> np.ndarray:
            before = state or [part.expand(len(observations), -1) for part in self._greedy.first_state]
            with torch.inference_mode():
                outputs, *state[:] = self._greedy(
                    torch.from_numpy(np.array(observations, np.float32)), *before
                )
            return outputs.numpy().clip(-1, 1) if self.continuous else outputs.numpy().argmax(axis=1)

        return play

    def export(self, observations: "Tensor") -> "Tensor":
        example = (torch.zeros(2, self.inputs), *(part.repeat(2, 1) for part in self._greedy.first_state))
        inputs, outputs = ([f"{kind}_{i}" for i in range(len(example))] for kind in ("in", "out"))
        file = io.BytesIO()
        try:
            with warnings.catch_warnings(action="ignore"):
                # Dueling heads take this mean, for which ONNX has no operator. Their inputs hold no NaN.
                torch.onnx.register_custom_op_symbolic("aten::nanmean", _mean_of_last_axis, 17)
                torch.onnx.export(
                    self._greedy,
                    example,
                    file,
                    input_names=inputs,
                    output_names=outputs,
                    dynamic_axes={name: {0: "rows"} for name in inputs + outputs},
                    opset_version=17,
                    dynamo=False,
                )
        except Exception as error:
            raise InputError(f"torch can't export {self.agent.algorithm}'s network: {error}") from None
        return observations.through(file.getvalue())

    @cached_property
    def _greedy(self) -> "_Greedy":
        return _Greedy(self.module()).eval()

    def module(self) -> RLModule:
        module = build_module(build_config(self.agent), self.inputs, _actions_of(self))
        for name, wanted in module.state_dict().items():
            if name not in self.weights or self.weights[name].shape != wanted.shape:
                raise InputError(
                    f"{self.agent.algorithm} has changed: the stored weights don't fit its {name}."
                )
        module.set_state(dict(self.weights))
        return module


def as_module(policy: BasePolicy, scale: bool) -> RLModule:
    """Returns any policy as an RLModule. With `scale`, it takes observations that aren't scaled yet."""
    known: dict[str, Any] = {
        "observation_space": spaces.Box(-np.inf, np.inf, (policy.inputs,)),
        "action_space": _actions_of(policy),
    }
    if isinstance(policy, ModulePolicy):
        module = policy.module()
    else:
        assert isinstance(policy, Policy)
        module = _GreedyArrayModule(
            **known, model_config={"networks": {Columns.ACTION_DIST_INPUTS: policy.network}}
        )
    return _Scaled(**known, model_config={"module": module, "scaling": policy.scaling}) if scale else module


def _actions_of(policy: BasePolicy) -> spaces.Space:
    size = policy.action_size
    return spaces.Box(-1.0, 1.0, (size,)) if policy.continuous else spaces.Discrete(size)


class _GreedyArrayModule(ArrayModule):
    """A stored network has no spread of continuous actions, so it gives the actions themselves."""

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        outputs = super()._forward(batch)[Columns.ACTION_DIST_INPUTS]
        if isinstance(self.action_space, spaces.Box):
            return {Columns.ACTIONS: outputs.clip(-1, 1)}
        return {Columns.ACTIONS: outputs.argmax(-1), Columns.ACTION_DIST_INPUTS: outputs}


class _Scaled(TorchRLModule):
    """Scales observations for `module`."""

    def setup(self) -> None:
        self.module = self.model_config["module"]
        self.action_dist_cls = self.module.get_inference_action_dist_cls()

    def get_initial_state(self) -> Any:
        return self.module.get_initial_state()

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        raw = batch[Columns.OBS]
        scaled = self.model_config["scaling"](raw.reshape(-1, raw.shape[-1]).numpy())
        return self.module.forward_inference({**batch, Columns.OBS: torch.from_numpy(scaled).view(raw.shape)})


class _Greedy(torch.nn.Module):
    """From observations and flat memory, to each action's score or the continuous actions, and new memory."""

    def __init__(self, module: RLModule) -> None:
        super().__init__()
        self.module = module
        parts, self.layout = tree_flatten(module.get_initial_state())
        self.shapes = [tuple(part.shape) for part in parts]
        self.first_state = [torch.as_tensor(part).reshape(1, -1) for part in parts]

    def forward(self, observations: torch.Tensor, *state: torch.Tensor) -> tuple[torch.Tensor, ...]:
        if not state:
            return (self._outputs(self.module.forward_inference({Columns.OBS: observations})),)
        parts = [part.reshape(-1, *shape) for part, shape in zip(state, self.shapes, strict=True)]
        batch = {Columns.OBS: observations[:, None], Columns.STATE_IN: tree_unflatten(parts, self.layout)}
        result = self.module.forward_inference(batch)
        after = self.layout.flatten_up_to(result[Columns.STATE_OUT])
        return self._outputs(result)[:, 0], *(part.flatten(1) for part in after)

    def _outputs(self, result: dict[str, torch.Tensor]) -> torch.Tensor:
        space, actions = self.module.action_space, result.get(Columns.ACTIONS)
        if actions is None:
            kind, inputs = self.module.get_inference_action_dist_cls(), result[Columns.ACTION_DIST_INPUTS]
            if kind is TorchCategorical:
                return inputs
            actions = kind.from_logits(inputs).to_deterministic().sample()
            # RLlib's greedy action lacks the tanh that every action in training went through.
            actions = actions.tanh() if kind is TorchSquashedGaussian else actions
        return (actions[..., None] == torch.arange(space.n)).float() if hasattr(space, "n") else actions


def _mean_of_last_axis(graph: Any, values: Any, *_: Any) -> Any:
    return graph.op("ReduceMean", values, axes_i=[-1], keepdims_i=1)

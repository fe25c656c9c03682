"""An agent's policy in ONNX: observations in plain units in, the three requests out."""

import numpy as np
from onnx import TensorProto

from raydispatch.agents.export import INPUT, Graph
from raydispatch.agents.policy import Policy
from raydispatch.systems.microgrid.interface import LIMIT, Controls, Scaling, observed
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.site import REQUESTS


def policy_to_onnx(settings: Settings, policy: Policy) -> bytes:
    graph, scaling, controls = Graph(), Scaling(**policy.extras), Controls(settings)
    centred = graph.apply("Sub", INPUT, scaling.centre.astype("f4"))
    scaled = graph.apply("Div", centred, scaling.spread.astype("f4"))
    action = graph.act(policy, graph.apply("Clip", scaled, np.array(-LIMIT, "f4"), np.array(LIMIT, "f4")))
    if policy.continuous:
        half = (controls.most / 2).astype("f4")
        requests = graph.apply("Add", graph.apply("Mul", action, half), half)
    else:
        requests = graph.apply("Gather", controls.table.astype("f4"), action, axis=0)
    graph.output("requests", requests, TensorProto.FLOAT, len(REQUESTS))
    graph.output_action(policy, action)

    seen = observed(settings.observation)
    description = (
        f"A microgrid policy. Each row of `{INPUT}` is an hour, unscaled: {', '.join(seen)}. "
        f"`requests` gives {', '.join(REQUESTS)}, which the plant corrects to what is possible."
    )
    return graph.to_bytes(len(seen), description, {INPUT: seen, "requests": REQUESTS})

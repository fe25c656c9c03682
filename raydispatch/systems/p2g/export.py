"""The plant's policy in ONNX: unscaled observations in, requests in MW out."""

from dataclasses import replace

import numpy as np

from raydispatch.agents.export import INPUT, Tensor, policy_to_onnx, scaled
from raydispatch.core.settings import dotted
from raydispatch.systems.p2g.actions import REQUESTS, request_table
from raydispatch.systems.p2g.forecasts import Forecaster
from raydispatch.systems.p2g.generate import spike_day
from raydispatch.systems.p2g.observations import FORECAST, features
from raydispatch.systems.p2g.policies import PlantPolicy

_REQUEST_MEANINGS = ("the turbine's power", "the load of P2G", "the battery's power, positive to discharge")


def to_onnx(policy: PlantPolicy) -> bytes:
    """Exports a policy with its scaling and its fitted forecaster."""
    settings, day = policy.settings, spike_day()
    forecaster = Forecaster.stored(settings.observation, policy.stored.extras)
    # Any series with the right columns will do, since only the features' names are wanted.
    issued = forecaster.given or (max(forecaster.leads, default=1),)
    day = replace(day, columns={**day.columns, **{f"price_forecast_{n}h": day["price"] for n in issued}})
    taken = features(settings.observation, day, forecaster=forecaster, raw=True)

    def scores_of(raw: Tensor) -> Tensor:
        if forecaster.weights is None:
            return policy.export(raw, raw)
        names = [feature.name for feature in features(settings.observation, day, forecaster=forecaster)]
        return policy.export(_with_forecasts(raw, len(taken), forecaster, names), raw)

    description = (
        f"Each row of `{INPUT}` is an hour, unscaled: {', '.join(feature.name for feature in taken)}. "
        f"`requests_mw` gives {', '.join(REQUESTS)}, which the plant corrects to what is possible. "
        "`action` is that choice as the environment raydispatch/P2G-v0 takes it; made with raw=True and "
        "the metadata's `settings`, that environment gives these observations."
    )
    metadata = {
        INPUT: [{"name": feature.name, "meaning": feature.meaning} for feature in taken],
        "requests_mw": [{"name": n, "meaning": m} for n, m in zip(REQUESTS, _REQUEST_MEANINGS, strict=True)],
        "settings": dotted(settings),
    }
    return policy_to_onnx(
        policy.stored, "requests_mw", request_table(settings), description, metadata, scores_of
    )


def _with_forecasts(raw: Tensor, width: int, forecaster: Forecaster, names: list[str]) -> Tensor:
    """Turns the last columns, the forecaster's inputs, into forecasts, and puts those in their places."""
    assert forecaster.scaling is not None and forecaster.weights is not None
    *matrix, intercepts = forecaster.weights[0]
    others = width - len(matrix)
    inputs = scaled(forecaster.scaling, raw.columns(range(others, width)))
    knee, centre, spread, limit = (part[0] for part in forecaster.scaling)
    standard = inputs.double().apply("MatMul", np.array(matrix)) + intercepts
    bent = standard.at_most(limit).at_least(-limit) * spread + centre
    forecasts = ((bent.apply("Exp") - (-bent).apply("Exp")) * (knee / 2)).single()
    first = next(i for i, name in enumerate(names) if name.startswith(FORECAST))
    order = [*range(first), *range(width, width + len(intercepts)), *range(first, others)]
    return raw.apply("Concat", forecasts, axis=1).columns(order)

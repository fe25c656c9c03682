"""The recurrent forecaster, in torch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil

import numpy as np
import torch
from torch import nn

from raydispatch.systems.curtailment.hours import Hours
from raydispatch.systems.curtailment.settings import Forecast

_LEARNING_RATES = {"adam": 0.01, "sgdm": 0.05, "rmsprop": 0.003}
_FEATURES = 10


class _Windows:
    """For each file, zone and hour, the hours known `horizon_hours` before. Those before a file are 0."""

    def __init__(self, files: Sequence[Hours], settings: Forecast) -> None:
        horizon, lead = settings.horizon_hours, settings.window_hours - 1
        # Beside each known hour stands the latest known hour at the time of day that it is to forecast.
        lags = (horizon, 24 * ceil(horizon / 24))
        tables, starts, length = [], [], 0
        for hours in files:
            count = len(hours.time)
            clock = hours.time[0].astype("datetime64[h]").astype(int) + np.arange(-lead, count)
            angles = 2 * np.pi * clock[:, None] / np.array([24, 24 * 365.2425])
            for mw in hours.mw:
                known = [np.pad(mw, ((lead + lag, 0), (0, 0)))[: lead + count] for lag in lags]
                tables.append(np.hstack([*known, np.sin(angles), np.cos(angles)]))
                starts.append(length + np.arange(count))
                length += lead + count
        self._table = torch.tensor(np.concatenate(tables), dtype=torch.float32)
        self._starts = torch.tensor(np.concatenate(starts))
        self._offsets = torch.arange(settings.window_hours)

    def __getitem__(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The MW and the calendar of these rows' windows."""
        windows = self._table[self._starts[rows, None] + self._offsets]
        return windows[..., :4], windows[..., 4:]


class _Network(nn.Module):
    """Forecasts the change from the last known hour.

    Each window is scaled by its own peak, so that a year with more curtailment than any in the history, or a
    zone of another size, still looks familiar. A BiLSTM reads the window both ways, and nothing after it.
    """

    def __init__(self, settings: Forecast) -> None:
        super().__init__()
        layer = nn.GRU if settings.model == "gru" else nn.LSTM
        both_ways = settings.model == "bilstm"
        self.recurrent = layer(_FEATURES, settings.hidden, batch_first=True, bidirectional=both_ways)
        self.head = nn.Linear(settings.hidden * (1 + both_ways), 2)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.register_buffer("typical_mw", torch.ones(2))

    def forward(self, mw: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        scale = mw[..., :2].amax(dim=1, keepdim=True) + self.typical_mw
        level = (scale / self.typical_mw).log().expand(-1, mw.shape[1], -1)
        features = torch.cat([torch.asinh(3 * mw / scale.repeat(1, 1, 2)), level / 2, calendar], dim=-1)
        state = self.recurrent(features)[1]
        last = state[0] if isinstance(state, tuple) else state
        return mw[:, -1, :2] + scale[:, 0] * self.head(last.transpose(0, 1).flatten(1))


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _optimiser(settings: Forecast, network: _Network) -> torch.optim.Optimizer:
    rate = settings.learning_rate or _LEARNING_RATES[settings.optimiser]
    if settings.optimiser == "sgdm":
        return torch.optim.SGD(network.parameters(), rate, momentum=0.9)
    kind = torch.optim.Adam if settings.optimiser == "adam" else torch.optim.RMSprop
    return kind(network.parameters(), rate)


def fit(settings: Forecast, history: Sequence[Hours], seed: int) -> dict[str, np.ndarray]:
    """The weights of a network that has seen `history` and nothing else."""
    windows = _Windows(history, settings)
    targets = torch.tensor(
        np.concatenate([hours.mw.reshape(-1, 2) for hours in history]), dtype=torch.float32
    )
    # A source that the history never curtails borrows its scale from the other.
    typical_mw = targets.square().mean(dim=0).sqrt()
    with _repeatable(seed):
        network = _Network(settings)
        network.typical_mw.copy_(typical_mw.clamp(min=0.01 * float(typical_mw.max())))
        optimiser = _optimiser(settings, network)
        updates = settings.epochs * ceil(len(targets) / settings.batch_size)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
        for _ in range(settings.epochs):
            for rows in torch.randperm(len(targets)).split(settings.batch_size):
                error = (network(*windows[rows]) - targets[rows]) / network.typical_mw
                optimiser.zero_grad()
                error.square().mean().backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
                schedule.step()
    return {name: weights.numpy() for name, weights in network.state_dict().items()}


def predict(settings: Forecast, weights: dict[str, np.ndarray], hours: Hours) -> np.ndarray:
    """MW by zone, hour and source."""
    windows = _Windows([hours], settings)
    with _repeatable(0), torch.no_grad():
        network = _Network(settings)
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        batches = torch.arange(hours.total_mw.size).split(settings.batch_size)
        mw = torch.cat([network(*windows[rows]) for rows in batches])
    return mw.clamp(min=0).double().numpy().reshape(hours.mw.shape)

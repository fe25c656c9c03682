"""Fitting a network to measurements, with torch."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import nn

from raydispatch.systems.microgrid.surrogate.network import Card, Network, features
from raydispatch.systems.microgrid.surrogate.settings import SurrogateSettings

_CHECKPOINTS = 10
_OPTIMIZERS = {
    "adam": torch.optim.Adam,
    "adamax": torch.optim.Adamax,
    "adadelta": torch.optim.Adadelta,
    "rmsprop": torch.optim.RMSprop,
}


def fit(
    settings: SurrogateSettings, card: Card, rows: Mapping[str, np.ndarray], seed: int
) -> Iterator[tuple[int, Network]]:
    """Minimises the squared error. Yields the updates made and the network so far, ten times on the way."""
    random, training = np.random.default_rng(seed), settings.training
    x, x_mean, x_spread = _standardised(features({name: rows[name] for name in card.inputs}))
    y, y_mean, y_spread = _standardised(np.column_stack([rows[name] for name in card.outputs]))

    widths = [x.shape[1], *(layer.neurons for layer in settings.network.hidden()), y.shape[1]]
    layers = [_new_layer(random, *widths[i : i + 2]) for i in range(len(widths) - 1)]
    optimizer = _OPTIMIZERS[training.optimizer](
        [p for layer in layers for p in layer], training.learning_rate
    )
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, training.updates)
    checkpoints = set(np.ceil(np.linspace(0, training.updates, _CHECKPOINTS + 1)))

    for update in range(1, training.updates + 1):
        batch = torch.from_numpy(random.integers(len(x), size=training.batch_size))
        signal = x[batch]
        for (weight, bias), activation in zip(layers, card.activations, strict=True):
            signal = torch.addmm(bias, signal, weight)
            if activation != "linear":
                signal = getattr(nn.functional, activation)(signal)
        optimizer.zero_grad()
        nn.functional.mse_loss(signal, y[batch]).backward()
        optimizer.step()
        decay.step()
        if update in checkpoints:
            arrays = [(w.detach().double().numpy(), b.detach().double().numpy()) for w, b in layers]
            weight, bias = arrays[0]
            arrays[0] = weight / x_spread[:, None], bias - (x_mean / x_spread) @ weight
            weight, bias = arrays[-1]
            arrays[-1] = weight * y_spread, bias * y_spread + y_mean
            # Rounded as the file rounds them, so that the errors reported are the saved network's.
            yield update, Network(card, tuple((w.astype("f4"), b.astype("f4")) for w, b in arrays))


def _standardised(table: np.ndarray) -> tuple[torch.Tensor, np.ndarray, np.ndarray]:
    mean, spread = table.mean(axis=0), np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1)
    return torch.tensor((table - mean) / spread, dtype=torch.float32), mean, spread


def _new_layer(random: np.random.Generator, before: int, after: int) -> tuple[torch.Tensor, torch.Tensor]:
    weight, bias = random.normal(0, before**-0.5, (before, after)), random.uniform(-1, 1, after) / before**0.5
    return nn.Parameter(torch.tensor(weight).float()), nn.Parameter(torch.tensor(bias).float())

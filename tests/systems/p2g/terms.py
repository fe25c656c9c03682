"""A user's reward terms and features, good and bad."""

import numpy as np
import pandas as pd

SEEN = []


def record(step):
    SEEN.append({name: values.copy() for name, values in vars(step).items()})
    step.profit[:] = step.price[:] = 0  # Which must harm nothing.
    return step.battery_mw


def watch(step):
    SEEN.append((step.observation, step.action))
    return step.observation[:, 2]


def bonus(step, per_mw=1.0):
    return per_mw * step.p2g_mw


def misspelt(step):
    return step.battery


def total(step):
    return step.price.sum()


def nan_when_burning(step):
    return np.where(step.turbine_mw > 0, np.nan, 0)


def recent(hours):
    return pd.DataFrame({"peak": hours["price"].rolling(30, min_periods=1).max(), "price": hours["price"]})


def next_hour(hours):
    return hours[["price"]].shift(-1).fillna(0)


def spike_warning(hours):
    return (hours[["price"]].shift(-1) > hours["price"].cummax().iloc[-1] - 1e-9).astype(float)


def daily_mean(hours):
    return hours[["price"]].groupby(hours["time"].dt.date).transform("mean")


def standardised(hours):
    return hours[["price"]] - hours["price"].mean()


def unfilled(hours):
    return hours[["price"]].rolling(3).mean()


def shortened(hours):
    return unfilled(hours).dropna()


def column(hours):
    return hours["price"]


def broken(hours):
    return hours[["demand"]]

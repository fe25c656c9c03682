"""A stored policy as the controller of a real plant."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Union

from raydispatch.results import reader
from raydispatch.results.store import Location
from raydispatch.series.model import Series

if TYPE_CHECKING:
    import pandas as pd

    from raydispatch.series.read import DataSource

History = Union[Series, "DataSource"]


class Controller:
    """Runs a real plant on a stored policy, an hour at a time, exactly as its evaluation did.

    It keeps nothing between calls. Each call takes a history: a file or a DataFrame with `time`, `price` and
    `wind_mw` for at least the last `history_hours`, and any `price_forecast_Nh` that the policy reads. The
    hour to decide is the last that has a price. Later rows may hold forecasts alone. A DataFrame meets the
    checks that a file does.

    Args:
        out: The study's folder or address.
        run_id: A finished run of the system `p2g` that doesn't use perfect forecasts.
        overrides: Changes to its settings, each as `KEY=VALUE`, such as `plant.exchange_rate=110`.

    Raises:
        InputError: There is no such run, or its policy couldn't run a real plant.

    Example:
        >>> controller = raydispatch.Controller("out", run_id)
        >>> controller.decide(history, battery_soc=0.5, gas_lb=40_000, turbine_hours=0)
        {'turbine_request_mw': 0.0, 'p2g_request_mw': 30.0, 'battery_request_mw': 0.0}
    """

    def __init__(self, out: Location, run_id: str, overrides: Iterable[str] = ()) -> None:
        from raydispatch.study.policies import stored_policy

        system, settings, policy = stored_policy(reader.Results(out), run_id, overrides)
        self._plant = system.controller(settings, policy)

    @property
    def history_hours(self) -> int:
        """The number of hours with a price, the present one included, that a history must have."""
        return self._plant.history_hours

    def decide(
        self, history: History, *, battery_soc: float, gas_lb: float, turbine_hours: float
    ) -> dict[str, float]:
        """Decides this hour.

        Args:
            history: The market up to this hour.
            battery_soc: The battery's charge at the start of the hour, as a share of its capacity.
            gas_lb: The gas in store at the start of the hour.
            turbine_hours: The hours that the turbine has run since its start, or 0 if it is off.

        Returns:
            `turbine_request_mw`, `p2g_request_mw` and `battery_request_mw`, which is positive to discharge.

        Raises:
            InputError: The history is too short, has a gap or stale forecasts, or the state is impossible.

        Example:
            >>> requests = controller.decide("history.csv", battery_soc=0.1, gas_lb=0, turbine_hours=0)
        """
        return self._plant.decide(self.read(history), battery_soc, gas_lb, turbine_hours)

    def offers(
        self, history: History, *, battery_soc: float, gas_lb: float, turbine_hours: float
    ) -> "pd.DataFrame":
        """Says what `decide` would request at each price that this hour might have.

        It takes the same arguments. The history's last price marks the hour, and any number will do for it.

        Returns:
            A row for each step of the curve, with the requests that hold from its `price_from` to the next.

        Example:
            >>> curve = controller.offers(history, battery_soc=0.9, gas_lb=40_000, turbine_hours=0)
        """
        import pandas as pd

        return pd.DataFrame(self._plant.offers(self.read(history), battery_soc, gas_lb, turbine_hours))

    def time_of(self, history: History) -> datetime:
        """Returns the start of the hour that would be decided, by which a stalled feed can be seen.

        Example:
            >>> controller.time_of("history.csv")
            datetime.datetime(2030, 1, 7, 18, 0, tzinfo=datetime.timezone.utc)
        """
        return self._plant.hour_of(self.read(history)).item().replace(tzinfo=UTC)

    def read(self, history: History) -> Series:
        """Reads and checks a history once, for several calls. What lies before an old gap is left out.

        Example:
            >>> known = controller.read("history.csv")
            >>> hour, requests = controller.time_of(known), controller.decide(known, **state)
        """
        from raydispatch.series.read import read_series

        if isinstance(history, Series):
            return history
        return read_series(
            history, self._plant.schema, open_end=True, name="history", recent=self.history_hours
        )

"""A study's results together with their analysis. The analysis loads on first use, so queries stay quick."""

from typing import TYPE_CHECKING, Any

from raydispatch.analysis import Show
from raydispatch.results import reader
from raydispatch.results.store import Location

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

    from raydispatch.analysis.comparison import Comparison
    from raydispatch.api.controller import Controller


class Results(reader.Results):
    """The study in a folder or at an s3:// address. Each method reads it as it is at that moment.

    Args:
        out: The study's folder or address.
        *others: Further studies. Each table in a query then holds the rows of all, and its column `study`
            tells them apart. `table` and `report` compare the studies, and all else concerns the first.

    Raises:
        InputError: There is no study there.

    Example:
        >>> results = raydispatch.Results("out")
    """

    def table(self, show: Show = "variants") -> "pd.DataFrame":
        """Compares the variants, as `raydispatch table` does.

        Args:
            show: `variants`, `baselines` (each variant less each baseline), `effects` of the grid's
                settings, `search`, `pareto`, `sizing`, `findings`, `cautions`, or the `differences` between
                several studies.

        Returns:
            The rows of `table --format csv`: by default, one for each variant, cell and data set.

        Example:
            >>> results.table()[["variant", "mean", "difference", "verdict"]]
        """
        import pandas as pd

        from raydispatch.analysis.table import table_rows

        out, *others = self._addresses()
        return pd.DataFrame(table_rows(out, show, others=others))

    def cautions(self) -> "pd.DataFrame":
        """Lists what to know before trusting the numbers, such as failed runs or bimodal seeds.

        Returns:
            A row for each caution, with its `kind` and its `text`.

        Example:
            >>> results.cautions().query("kind == 'failed-runs'")
        """
        return Results(self.storage.address).table("cautions").reindex(columns=["kind", "text"]).astype(str)

    def findings(self) -> list[str]:
        """Says what the study found.

        Returns:
            The sentences that open the report.

        Example:
            >>> print(*results.findings(), sep="\\n")
        """
        from raydispatch.analysis.findings import findings

        return findings(self._comparison())

    def figures(self) -> dict[str, "Figure"]:
        """Draws the report's figures.

        Returns:
            A plotly figure for each view of each chart, named as `report --svg` names its file.

        Example:
            >>> results.figures()["learning-curves"].show()
        """
        from plotly.graph_objects import Figure

        from raydispatch.analysis.report import figure_specs

        return {name: Figure(spec) for name, spec in figure_specs(self._comparison()).items()}

    def report(self, file: Location | None = None) -> str:
        """Writes the report, which is one HTML file that opens offline.

        Args:
            file: Where to write it. Without it, the report is `report.html` in the study.

        Returns:
            The report's path or address.

        Example:
            >>> results.report("pump.html")
        """
        from raydispatch.analysis.report import write_report

        out, *others = self._addresses()
        return write_report(out, file, others=others)

    def controller(self, run_id: str) -> "Controller":
        """Opens a run's policy to control a real plant.

        Args:
            run_id: A finished run of the system `p2g` that doesn't use perfect forecasts.

        Returns:
            The same as `raydispatch.Controller(out, run_id)`.

        Example:
            >>> results.controller(run_id).decide(history, battery_soc=0.5, gas_lb=0, turbine_hours=0)
        """
        from raydispatch.api.controller import Controller

        return Controller(self.storage.address, run_id)

    def module(self, run_id: str) -> Any:
        """Opens a run's policy in RLlib.

        Args:
            run_id: A finished run that trained an agent, by any algorithm but `adp`.

        Returns:
            An `RLModule`, which takes the observations that the system's environment gives.

        Example:
            >>> results.module(run_id).forward_inference({"obs": torch.from_numpy(observations)})
        """
        from raydispatch.study.policies import stored_module

        return stored_module(self, run_id)

    def _addresses(self) -> list[str]:
        """Several studies go by the names that they were given, which their tables show."""
        return [each.out for each in (self, *self._others)] if self._others else [self.storage.address]

    def _comparison(self) -> "Comparison":
        from raydispatch.analysis.comparison import Comparison

        # Opened again, because a running study's manifest changes.
        return Comparison(reader.Results(self.storage.address))

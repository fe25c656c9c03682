"""Arguments and flags that several commands take."""

from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


ExperimentArgument = Annotated[
    str, typer.Argument(metavar="EXPERIMENT", help="A YAML file, or the name of a bundled experiment.")
]
OutArgument = Annotated[str, typer.Argument(metavar="OUT", help="A study's folder or s3:// address.")]
OutOption = Annotated[str, typer.Option("--out", help="The folder or s3:// address for the results.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting or a key of the file. Repeatable."),
]
AcceptCodeOption = Annotated[
    bool, typer.Option("--accept-code-change", help="Resume although your own code has changed.")
]
TrustCodeOption = Annotated[
    bool,
    typer.Option("--trust-code", help="Import the study's copy of its code, although you didn't store it."),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the data.")]

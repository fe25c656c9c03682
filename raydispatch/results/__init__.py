"""Results in Parquet: writing them safely, and reading them with SQL."""

"""The figures of the report, as data for plotly.js."""

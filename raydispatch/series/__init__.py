"""Time series: reading, checking, importing and generating."""

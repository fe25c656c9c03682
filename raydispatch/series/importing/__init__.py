"""Market and weather exports, turned into one clean hourly series."""

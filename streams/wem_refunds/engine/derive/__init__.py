"""Facts that are put together from several statements: readings, forecasts and records."""

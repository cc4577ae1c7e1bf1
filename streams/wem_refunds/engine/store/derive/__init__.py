"""Facts that are put together from several events, such as a reading from a meter's channels."""

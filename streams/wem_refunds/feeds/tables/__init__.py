"""Tables however they were saved, and the formats that come as tables."""

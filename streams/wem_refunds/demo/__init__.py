"""The real worker on an embedded broker, fed by the simulator."""

"""The `demo` command's work: the real worker on an embedded broker, fed by the simulator."""

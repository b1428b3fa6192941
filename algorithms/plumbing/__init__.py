"""What the wrappers share: parameters, layers, sinks and styles."""

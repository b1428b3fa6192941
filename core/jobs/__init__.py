"""One run: its inputs, its outputs, and the order in which they are published."""

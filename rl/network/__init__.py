"""The chain in real time: a clock for each segment, signals that take time, lanes, distillation."""

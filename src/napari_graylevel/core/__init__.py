"""What every operation stands on: ranges, counting, curves, declarations and the executor."""

"""Controls generated from the parameters that an operation declares."""

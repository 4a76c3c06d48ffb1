"""Compiled loops of the operations. They take packed arrays and know nothing of arguments or borders."""

"""Figures and tables for export. They need no display."""

#: The kinds of report. They are listed here so that the command line's help need not load matplotlib.
KINDS = ("enhancements", "matching", "analysis", "sweep", "negative")

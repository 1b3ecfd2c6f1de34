"""The walls of a run on `Interval` and `Cells` axes."""

"""Settings for the examples in the manual's pages."""

collect_ignore = ["conf.py"]

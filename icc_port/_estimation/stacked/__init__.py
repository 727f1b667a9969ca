"""REML for a stack of subject by rater tables, each with its own gaps, all at once."""

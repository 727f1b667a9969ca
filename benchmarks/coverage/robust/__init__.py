"""Coverage on scores that are not normal: the robust interval, the SEM, comparisons, doubts."""

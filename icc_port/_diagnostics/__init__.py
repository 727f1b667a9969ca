"""What explains a result: raters, subjects, pairs, and agreement in the scores' own units."""

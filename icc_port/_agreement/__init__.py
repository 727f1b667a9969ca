"""Agreement among raters: each rater, each pair, and their influence on the ICC."""

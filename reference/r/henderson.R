# Our own version of Henderson's method I for a table without replicates: the squared totals of
# subjects, of raters and of single ratings, less that of the grand total, are each set to their
# expectation. `M` is the number of ratings.
henderson_variances <- function(long, M = nrow(long)) {
  groupings <- list(subject = long$subject, rater = long$rater, residual = seq_along(long$y))
  squared_totals <- function(g) sum(tapply(long$y, g, sum)^2 / table(g))
  n <- nlevels(long$subject)
  d <- nlevels(long$rater)
  expectation <- rbind(c(M, n, n), c(d, M, d), c(M, M, M))
  of_the_total <- c(sum(table(long$subject)^2) / M, sum(table(long$rater)^2) / M, 1)
  sums <- sapply(groupings, squared_totals) - sum(long$y)^2 / M
  setNames(solve(sweep(expectation, 2, of_the_total), sums), names(groupings))
}

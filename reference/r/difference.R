# The difference of two ICCs (docs/methods/robust.md): our own version, and calls to two packages.

# Agreement among the first half of the raters, less that among the second, of the same subjects.
paired_halves <- function(long, alpha, fixed = FALSE) {
  halves <- lapply(split(long, as.integer(long$rater) > nlevels(long$rater) / 2), function(half) {
    study <- refitted_table(droplevels(half))
    found <- zero_contrast(study, "subject", colnames(study$strata$A))
    margins <- function(limits) abs(limits - found$icc)
    known <- function(strata) modifyList(strata, list(df = ifelse(study$free, strata$df, 1e9)))
    plain <- function(...) margins(scoped_limits(study$strata, fixed, alpha, "subject", ...))
    share <- plain(change = known) / plain()
    c(found, list(margins = margins(robust_limits(study, alpha, fixed = fixed)), share = pmin(share, 1)))
  })
  a <- halves[[1]]
  b <- halves[[2]]
  r <- cor(a$logs, b$logs)
  credited <- if (r > 0) r * max(0, 1 - 2 / sqrt(length(a$logs))) else r
  covariance <- credited * a$share * a$margins * rev(b$share * b$margins)
  margins <- sqrt(a$margins^2 + rev(b$margins)^2 - 2 * covariance)
  c(limits(unname(a$icc - b$icc + c(-1, 1) * margins)), correlation = r)
}

# The first and the second half of the subjects.
subject_halves <- function(x) unname(split(as.data.frame(x), seq_len(nrow(x)) > nrow(x) / 2))

compicc_halves <- function(x, level) {
  halves <- subject_halves(x)
  limits(unname(unlist(compicc::indep_ci(halves[[1]], halves[[2]], level)[[3]])))
}

cocron_halves <- function(x) {
  halves <- subject_halves(x)
  alphas <- unname(sapply(halves, cocron::cronbach.alpha))
  test <- cocron::cocron.two.coefficients(alphas, sapply(halves, nrow))
  c(estimate = alphas[1] - alphas[2], pvalue = test@p.value)
}

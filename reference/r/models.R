# What lme4 and the packages built on it say about a model. These functions select and name
# results; those under "Our own" compute them.

# The names that the library takes besides R's.
formula_scope <- function() {
  plain <- c("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
  others <- list(C = factor, bs = splines::bs, center = function(x) scale(x, scale = FALSE))
  list2env(c(setNames(lapply(plain, get), paste0("np.", plain)), others))
}

formula_lmer <- function(formula, d, ...) {
  control <- lme4::lmerControl("bobyqa", calc.derivs = FALSE, optCtrl = list(rhoend = 1e-9))
  lme4::lmer(as.formula(formula, formula_scope()), d, control = control, ...)
}

numbered <- function(values) setNames(c(values), seq_along(values))

formula_fields <- function(formula, d, ...) {
  model <- formula_lmer(formula, d, ...)
  effects <- lme4::fixef(model)
  c(group = c(lme4::VarCorr(model)$s), residual = sigma(model)^2, rows = nobs(model),
    columns = length(effects), fixed_variance = var(drop(model.matrix(model) %*% effects)),
    criterion = lme4::REMLcrit(model), effect = numbered(effects),
    error = numbered(sqrt(diag(as.matrix(vcov(model))))))
}

# lmer's own object, at the minimum that converged_lmer found.
lmer_at <- function(fit, formula, d) {
  theta <- sqrt(head(fit$variances, -1) / fit$variances[["residual"]])
  lme4::lmer(as.formula(formula), with_factors(formula, d), start = list(theta = unname(theta)),
             control = lme4::lmerControl(NULL, calc.derivs = FALSE))
}

# Named "term level", with the factors of both in alphabetical order.
level_labels <- function(term, levels) {
  order <- order(strsplit(gsub("[()]", "", term), ":")[[1]], method = "radix")
  paste(term_label(term), sapply(strsplit(levels, ":"), function(l) paste(l[order], collapse = ":")))
}

ranef_fields <- function(model) {
  found <- as.data.frame(lme4::ranef(model, condVar = TRUE))
  labels <- mapply(level_labels, as.character(found$grpvar), as.character(found$grp))
  cells(data.frame(effect = found$condval, conditional_sd = found$condsd, row.names = labels))
}

# For these counts of items and times. Items with no term of their own are nested in times.
gtheory_fields <- function(formula, d, counts) {
  study <- gtheory::gstudy(with_factors(formula, d), formula)
  plan <- expand.grid(lapply(c(person = 2, counts), seq_len))
  # gtheory counts a nested facet by its labels, which must therefore differ from time to time.
  if (!"item" %in% study$components$source) plan$item <- paste(plan$time, plan$item)
  plan <- cbind(data.frame(lapply(plan, factor)), y = 0)
  found <- gtheory::dstudy(study, "person", data = plan, colname.scores = "y")
  with(found, c(g = generalizability, phi = dependability, universe_variance = var.universe,
                relative_sem = sem.rel, absolute_sem = sem.abs))
}

mlr_fields <- function(d) {
  wide <- reshape(d, idvar = c("person", "time"), timevar = "item", direction = "wide")
  capture.output(found <- psych::mlr(wide, "person", "time", 3:ncol(wide), alpha = FALSE))
  unlist(found[c("R1R", "RkR", "RkRn")])
}

# Our own, from N by N matrices.

dense_prediction_sd <- function(fit) {
  Z <- lapply(fit$Zt, function(Zt) t(as.matrix(Zt)))
  V <- Reduce(`+`, Map(function(Zk, v) v * tcrossprod(Zk), Z, head(fit$variances, -1)))
  W <- solve(V + diag(fit$variances[["residual"]], nrow(V)))
  P <- W - W %*% fit$X %*% solve(t(fit$X) %*% W %*% fit$X, t(fit$X) %*% W)
  unlist(lapply(names(Z), function(term) {
    v <- fit$variances[[term]]
    setNames(range(sqrt(v - v^2 * colSums(Z[[term]] * P %*% Z[[term]]))), paste(term, c("least", "most")))
  }))
}

component_limits <- function(fit) {
  strata <- dense_strata(fit)
  terms <- names(fit$variances)
  found <- sapply(terms, function(term) mls_bounds(strata, 0.1)(weights_of(strata, term)))
  cells(cbind(low = pmin(pmax(found[1, ], 0), fit$variances), high = pmax(found[2, ], fit$variances)))
}

# Limits for a ratio of components that are each divided by a count.
averaged_limits <- function(fit, signal, divisors) {
  strata <- dense_strata(fit)
  strata$A[, names(divisors)] <- sweep(strata$A[, names(divisors)], 2, divisors, `*`)
  share <- fit$variances[names(divisors)] / divisors
  c(estimate = sum(share[signal]) / sum(share), mls_limits(strata, 0.05, signal, names(divisors)))
}

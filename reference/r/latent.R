# Generalised linear mixed models in the third-party packages.

r_family <- function(family, link) {
  switch(family, binomial = binomial(link), poisson = poisson(), negative_binomial = glmmTMB::nbinom2())
}

# By default glmer stops its search for the mode early, which moves the log likelihood by up to 0.01.
converged_glmer <- function(formula, d, family, link, nodes = 1) {
  control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-13, calc.derivs = FALSE)
  lme4::glmer(as.formula(formula), with_factors(formula, d), r_family(family, link), control, nAGQ = nodes)
}

fitted_glmmtmb <- function(formula, d, family, link) {
  glmmTMB::glmmTMB(as.formula(formula), with_factors(formula, d), r_family(family, link))
}

fitted_clmm <- function(formula, d, family, link, nodes = 1) {
  formula <- as.formula(formula)
  d[[all.vars(formula)[1]]] <- factor(d[[all.vars(formula)[1]]])
  d <- with_factors(formula, d)
  do.call(ordinal::clmm, list(formula, data = d, link = link, nAGQ = nodes))
}

latent_variances <- function(model) {
  terms <- if (inherits(model, "glmmTMB")) glmmTMB::VarCorr(model)$cond else nlme::VarCorr(model)
  setNames(vapply(terms, c, 0), vapply(names(terms), term_label, ""))
}

latent_fields <- function(model) {
  tmb <- inherits(model, "glmmTMB")
  own <- if (inherits(model, "clmm")) {
    list(effect = model$beta, threshold = unname(model$alpha))
  } else {
    list(effect = if (tmb) lme4::fixef(model)$cond else lme4::fixef(model),
         dispersion = if (tmb && family(model)$family == "nbinom2") 1 / sigma(model))
  }
  fields <- unlist(c(list(variance = latent_variances(model), log_likelihood = c(logLik(model))), own))
  setNames(fields, gsub("[()]", "", names(fields)))
}

# With several nodes glmer gives the log likelihood less that of the saturated model.
saturated_log_likelihood <- function(model) {
  y <- lme4::getME(model, "y")
  n <- weights(model)
  binomial <- family(model)$family == "binomial"
  sum(if (binomial) dbinom(round(n * y), n, y, log = TRUE) else dpois(y, y, log = TRUE))
}

glmer_quadrature_fields <- function(...) {
  model <- converged_glmer(..., nodes = 25)
  replace(latent_fields(model), "log_likelihood", logLik(model) + saturated_log_likelihood(model))
}

# The log likelihood of one-way Poisson counts at a fit's own estimates, by integration.
poisson_log_likelihood <- function(model, d) {
  mean_at <- function(z) exp(lme4::fixef(model)[[1]] + sqrt(latent_variances(model)[[1]]) * z)
  z <- seq(-8, 8, 0.01)
  subject <- function(y) sum(exp(colSums(outer(y, mean_at(z), dpois, log = TRUE))) * dnorm(z) * 0.01)
  sum(log(tapply(d$y, d$s, subject)))
}

# Laplace's approximation at a binary probit fit's own estimates, with the expected information.
laplace_by_expected_information <- function(model) {
  eta <- predict(model)
  scaled <- as.matrix(lme4::getME(model, "Z") %*% lme4::getME(model, "Lambda"))
  information <- crossprod(scaled * dnorm(eta) / sqrt(pnorm(eta) * pnorm(-eta)))
  sum(dbinom(lme4::getME(model, "y"), 1, pnorm(eta), log = TRUE)) - sum(lme4::getME(model, "u")^2) / 2 -
    c(determinant(diag(ncol(scaled)) + information)$modulus) / 2
}

# The 95% profile limits for the share of s beside r, on glmmTMB's own likelihood.
glmmtmb_profile <- function(formula, d, family, link) {
  model <- fitted_glmmtmb(formula, d, family, link)
  best <- model$fit$par
  log_sds <- which(names(best) == "theta")
  log_sds <- log_sds[order(names(latent_variances(model)) != "s")]
  variances <- function(par) unname(exp(2 * par[log_sds]))
  # The last parameter moves the log of the mean count, by so many standard errors.
  shares <- vapply(d[c("s", "r")], function(level) sum(prop.table(table(level))^2), 0)
  location_error <- sqrt(sum(shares * variances(best)) + log1p(1 / mean(d$y)) / nrow(d))
  icc <- function(par) {
    growth <- sum(variances(par) - variances(best)) / 2 + par[["deviate"]] * location_error
    error <- switch(link, logit = pi^2 / 3, probit = 1, log = log1p(exp(-growth) / mean(d$y)))
    variances(par)[1] / (sum(variances(par)) + error)
  }
  start <- c(best, deviate = 0)
  first <- log_sds[1]
  least_at <- function(value) {
    deviance <- function(rest) {
      par <- replace(start, -first, rest)
      par[first] <- uniroot(function(x) icc(replace(par, first, x)) - value, c(-9, 5), tol = 1e-12)$root
      2 * c(model$obj$fn(head(par, -1))) + par[["deviate"]]^2
    }
    nlminb(start[-first], deviance, control = list(rel.tol = 1e-8, diff.g = 1e-10))$objective
  }
  profile_limits(least_at, icc(start), 2 * model$fit$objective)
}

# rptR takes a short name such as s for a part of its own term's name, and refuses it.
rptr_fields <- function(rpt, d, ...) {
  found <- rpt(y ~ (1 | animal), "animal", data.frame(y = d$y, animal = d$s), nboot = 0, npermut = 0, ...)$R
  c(observed = found["R_org", 1], latent = found["R_link", 1])
}

# The intercept and variance of a one-way logistic model, with the share of ones.
logistic_one_way <- function(d) {
  model <- converged_glmer("y ~ (1|s)", d, "binomial", "logit")
  list(b = lme4::fixef(model)[[1]], v = latent_variances(model)[[1]], p = mean(d$y))
}

# The correlation of two binary scores with the mean p, whose logits share the variance v.
binary_correlation <- function(p, v) {
  moment <- function(centre, power) {
    integrate(function(z) plogis(centre + sqrt(v) * z)^power * dnorm(z), -Inf, Inf, rel.tol = 1e-10)$value
  }
  centre <- uniroot(function(centre) moment(centre, 1) - p, c(-20, 20), tol = 1e-10)$root
  (moment(centre, 2) - p^2) / (p * (1 - p))
}

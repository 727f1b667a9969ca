# Calls to further third-party packages. They select and name results, and compute nothing.

tight_lmer <- function(formula, d) {
  control <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
  # performance looks the data up by name, so the call must hold them.
  do.call(lme4::lmer, list(as.formula(formula), with_factors(formula, d), control = control))
}

performance_fields <- function(formula, d) {
  model <- tight_lmer(formula, d)
  groups <- performance::icc(model, by_group = TRUE)
  c(adjusted = performance::icc(model)$ICC_adjusted, setNames(groups$ICC, term_label(groups$Group)))
}

bliese_fields <- function(long) {
  model <- aov(y ~ subject, long)
  c(ICC1 = multilevel::ICC1(model), ICC1k = multilevel::ICC2(model))
}

# The reliability of a group's mean, by the size of the group.
group_mean_fields <- function(long) {
  found <- multilevel::gmeanrel(nlme::lme(y ~ 1, long, ~ 1 | subject))
  c(ICC = found$ICC, tapply(found$MeanRel, found$GrpSize, function(same) same[[1]]))
}

rousson_fields <- function(x, ...) {
  found <- biostatUZH::confIntICC(data.frame(score = c(x), pat = c(row(x)), rater = c(col(x))), ...)
  c(limits(found$ci.trained.rater), asymptotic = found$ci.low.asy.corr,
    fixed = found$ci.low.fix.rater)
}

presize_by_plan <- function(d) {
  subjects <- function(icc, raters, width, alpha) {
    presize::prec_icc(icc, raters, conf.width = width, conf.level = 1 - alpha)$n
  }
  setNames(mapply(subjects, d$icc, d$raters, d$width, d$alpha), seq_len(nrow(d)))
}

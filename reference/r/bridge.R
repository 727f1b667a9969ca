# The R side of bridge.py.

is_installed <- function(package) suppressMessages(requireNamespace(package, quietly = TRUE))

version_of <- function(name) {
  if (name == "R") as.character(getRversion()) else utils::packageDescription(name)$Version
}

# What an expression in the catalogue can use. All but `d` are computed on first use.
scope_of <- function(columns, formula) {
  scope <- new.env(parent = parent.env(environment()))
  # A NaN from Python is not R's NA.
  scope$d <- data.frame(lapply(columns, function(column) replace(column, is.nan(column), NA)))
  scope$formula <- formula
  delayedAssign("x", as.matrix(d[-1]), scope, scope)
  delayedAssign("long", long_form(d), scope, scope)
  delayedAssign("fit", converged_lmer(formula, d), scope, scope)
  scope
}

long_form <- function(d) {
  x <- as.matrix(d[-1])
  long <- data.frame(subject = d$subject[row(x)], rater = c(col(x)), y = c(x))
  long <- long[!is.na(long$y), ]
  transform(long, subject = factor(subject), rater = factor(rater))
}

# Oracles warn of boundary fits and of NaN, which the comparisons are there to judge.
run <- function(expression, scope, convert) {
  tryCatch(
    convert(suppressMessages(suppressWarnings(eval(str2lang(expression), new.env(parent = scope))))),
    error = function(error) structure(conditionMessage(error), class = "failure")
  )
}

named_numbers <- function(result) {
  numbers <- unlist(result)
  stopifnot(is.numeric(numbers), !is.null(names(numbers)), !anyDuplicated(names(numbers)))
  setNames(ifelse(is.na(numbers), NaN, as.double(numbers)), names(numbers))
}

as_text <- function(result) as.character(unlist(result))

# A matrix or data frame as numbers named "row.column".
cells <- function(table) {
  table <- as.matrix(table)
  setNames(c(table), outer(rownames(table), colnames(table), paste, sep = "."))
}

package_data <- function(package, name, formula) {
  frame <- getExportedValue(package, name)
  lapply(as.list(frame)[all.vars(as.formula(formula))], as.double)
}

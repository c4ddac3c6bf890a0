# Makes a synthetic survey of three variables, and gstat's cokriging of the first.
# Run it in this folder: Rscript gstat_cokriging.R
library(gstat)
set.seed(1)
places <- data.frame(x = round(runif(110, 0, 1000)), y = round(runif(110, 0, 800)))
wave <- with(places, sin(x / 170) + cos(y / 130))
noise <- function() rnorm(110, 0, 0.4)
survey <- cbind(places, round(cbind(a = 20 + wave + noise(), b = 30 * (wave + noise()), c = noise() - wave), 3))
survey$a[26:110] <- survey$b[c(1:10, 91:110)] <- survey$c[16:60] <- NA
targets <- expand.grid(x = seq(-99.5, 1100, 240), y = seq(0.5, 900, 220))

# Sills of the pairs aa, ab, ac, bb, bc, cc.
pairs <- list("a", c("a", "b"), c("a", "c"), "b", c("b", "c"), "c")
long <- c(1, 24, -0.6, 900, -15, 0.8)
short <- c(0.3, 3, 0.1, 200, -2, 0.4)
nugget <- c(0.15, 2, 0, 140, 0, 0.1)

cokrige <- function(formula) {
  g <- NULL
  for (name in c("a", "b", "c")) {
    g <- gstat(g, name, reformulate(formula, name), ~ x + y, survey[!is.na(survey[[name]]), ])
  }
  for (i in seq_along(pairs)) {
    model <- vgm(short[i], "Sph", 150, nugget[i], anis = c(30, 0.5))
    model <- vgm(long[i], "Exp", 200, anis = c(30, 0.5), add.to = model)
    g <- gstat(g, pairs[[i]], model = model)
  }
  signif(predict(g, targets, debug.level = 0)[c("a.pred", "a.var")], 9)
}
results <- cbind(targets, cokrige("1"), cokrige("x + y"))
names(results) <- c("x", "y", "constant", "constant_var", "linear", "linear_var")
write.csv(survey, "gstat_survey.csv", row.names = FALSE, quote = FALSE, na = "")
write.csv(results, "gstat_results.csv", row.names = FALSE, quote = FALSE)

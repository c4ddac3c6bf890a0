# Weighted variogram fits with gstat's defaults: SITES.csv [TARGETS.csv], each with x, y and z.
# Prints, for each family, the weighted squared error of the fit and the RMSE of kriging with it:
# at the targets, or by leave-one-out when there are none.
suppressMessages(library(gstat))
files <- commandArgs(trailingOnly = TRUE)
sites <- read.csv(files[1])
sample <- variogram(z ~ 1, ~x + y, sites)
for (family in c("Exp", "Sph", "Gau", "Mat")) {
  model <- suppressWarnings(
    fit.variogram(sample, vgm(NA, family, NA, NA), fit.kappa = family == "Mat")
  )
  if (length(files) > 1) {
    targets <- read.csv(files[2])
    errors <- targets$z - krige(z ~ 1, ~x + y, sites, targets, model, debug.level = 0)$var1.pred
  } else {
    errors <- krige.cv(z ~ 1, ~x + y, sites, model, verbose = FALSE, debug.level = 0)$residual
  }
  cat(family, attr(model, "SSErr"), sqrt(mean(errors^2)), "\n")
}

# Makes a synthetic survey and gstat's results for it. Run in this folder: Rscript make_results.R
# The committed files are from gstat 2.1-0.
suppressMessages({library(sp); library(gstat)})

set.seed(1)
height <- function(p) round(sin(p$x / 260) + (p$y / 800)^2, 4)
sites <- data.frame(x = round(runif(90, 0, 1000), 1), y = round(runif(90, 0, 800), 1))
sites$height <- height(sites)
sites$z <- round(20 + 2 * sites$height + 2 * cos(sites$y / 110) + rnorm(90, 0, 0.5), 3)
targets <- expand.grid(x = seq(-50, 1050, 220), y = seq(30, 830, 160))
targets$height <- height(targets)

# gstat's ranges are not practical ranges: each is divided by its family's factor.
exponential <- vgm(4, "Exp", 450 / 3, 0.25)
matern <- uniroot(function(x) 2^-0.3 / gamma(1.3) * x^1.3 * besselK(x, 1.3) - exp(-3),
                  c(1, 10), tol = 1e-12)$root
cases <- list(
  ordinary = list(z ~ 1, model = vgm(4, "Sph", 400, 0.25)),
  simple = list(z ~ 1, model = exponential, beta = 19),
  linear = list(z ~ x + y, model = exponential),
  drift = list(z ~ height, model = exponential),
  anisotropic = list(z ~ 1, model = vgm(4, "Exp", 700 / 3, 0.25, anis = c(40, 0.4))),
  gaussian = list(z ~ 1, model = vgm(4, "Gau", 300 / sqrt(3), 0.25)),
  matern = list(z ~ 1, model = vgm(4, "Mat", 450 / matern, 0.25, kappa = 1.3)),
  stable = list(z ~ 1, model = vgm(4, "Exc", 450 / 3^(1 / 1.5), 0.25, kappa = 1.5)),
  block = list(z ~ 1, model = exponential, block = expand.grid(x = -2:2 * 20, y = -2:2 * 20))
)
for (name in names(cases)) {
  given <- list(locations = ~ x + y, data = sites, newdata = targets, debug.level = 0)
  found <- do.call(krige, c(cases[[name]], given))
  targets[paste0(name, c("", "_var"))] <- found[c("var1.pred", "var1.var")]
}

for (cutoff in c(20, 22)) {
  found <- krige(I(z <= cutoff) ~ 1, ~ x + y, sites, targets, vgm(0.2, "Sph", 400, 0.03), debug.level = 0)
  targets[paste0("below_", cutoff)] <- found$var1.pred
}

left_out <- krige.cv(z ~ 1, ~ x + y, sites, model = exponential, verbose = FALSE)
sites[c("left_out", "left_out_var")] <- left_out[c("var1.pred", "var1.var")]
dots <- variogram(z ~ 1, ~ x + y, sites, cutoff = 500, width = 50)[c("np", "dist", "gamma")]

for (name in c("sites", "targets", "dots")) {
  table <- as.data.frame(lapply(get(name), signif, 9))
  write.csv(table, paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
}

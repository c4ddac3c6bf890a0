# gstat's side of the cokriging benchmark.
suppressPackageStartupMessages({
  library(gstat)
  library(sp)
})
arguments <- commandArgs(trailingOnly = TRUE)

# A table of splits with z, empty where it is to be predicted, and the secondary variable s.
fitted_splits <- function(input, output) {
  table <- read.csv(input)
  for (rows in split(seq_len(nrow(table)), table$split)) {
    own <- table[rows, ]
    both <- function(secondary) {
      gstat(gstat(NULL, "z", z ~ 1, ~ x + y, own[!is.na(own$z), ]), "s", s ~ 1, ~ x + y, secondary)
    }
    # The variograms come from the shared sites, as gstat's classical cross-variogram needs.
    shared <- variogram(both(own[!is.na(own$z), ]))
    g <- fit.lmc(shared, both(own), vgm(1, "Sph", 900, 1), correct.diagonal = 1.01)
    table$estimate[rows] <- predict(g, own[c("x", "y")], debug.level = 0)$z.pred
  }
  write.csv(table["estimate"], output, row.names = FALSE)
}

# The model is given, and the map is not written.
map <- function(samples, readings, cells, size, west, south) {
  read <- function(path) {
    layer <- sf::st_read(path, quiet = TRUE)
    SpatialPointsDataFrame(unname(sf::st_coordinates(layer)), data.frame(z = layer$z))
  }
  model <- function(long, short, nugget) vgm(long, "Exp", 100, add.to = vgm(short, "Exp", 10, nugget))
  g <- gstat(NULL, "z", z ~ 1, read(samples), model = model(0.89, 0.01, 0.02), nmax = 32)
  g <- gstat(g, "s", z ~ 1, read(readings), model = model(1, 0.16, 0.04), nmax = 32)
  g <- gstat(g, c("z", "s"), model = model(0.8, 0.039, 0))
  centres <- (seq_len(cells) - 0.5) * size
  targets <- SpatialPoints(unname(as.matrix(expand.grid(west + centres, south + centres))))
  invisible(predict(g, targets, debug.level = 0))
}

if (arguments[1] == "splits") {
  fitted_splits(arguments[2], arguments[3])
} else {
  do.call(map, c(as.list(arguments[2:3]), as.list(as.numeric(arguments[4:7]))))
}

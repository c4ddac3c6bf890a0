# gstat's side of the globe benchmark: 32 neighbours by great-circle distance, in kilometres.
suppressPackageStartupMessages({
  library(gstat)
  library(sp)
})

arguments <- commandArgs(trailingOnly = TRUE)
task <- as.list(as.numeric(arguments[4:7]))
names(task) <- c("sill", "range", "nugget", "size")

degrees <- CRS("+proj=longlat +datum=WGS84")
table <- read.csv(arguments[1])
sites <- SpatialPointsDataFrame(table[c("lon", "lat")], table["z"], proj4string = degrees)
model <- vgm(task$sill, "Exp", task$range / 3000, task$nugget)

lon <- seq(-180 + task$size / 2, 180, task$size)
lat <- seq(90 - task$size / 2, -90, -task$size)
cells <- SpatialPoints(expand.grid(lon = lon, lat = lat), proj4string = degrees)
result <- krige(z ~ 1, sites, cells, model, nmax = 32, debug.level = 0)

write_raster <- function(values, path) {
  box <- sf::st_bbox(c(xmin = -180, ymin = -90, xmax = 180, ymax = 90), crs = sf::st_crs(4326))
  raster <- stars::st_as_stars(box, nx = length(lon), ny = length(lat), values = values)
  stars::write_stars(raster, path, type = "Float32")
}
write_raster(result$var1.pred, arguments[2])
write_raster(result$var1.var, arguments[3])

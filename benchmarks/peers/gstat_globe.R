# gstat's side of the globe benchmark, with 32 neighbours. It gets longitude and latitude, as its
# users would give it, or Earth-centred coordinates, in which it can search with a tree.
suppressPackageStartupMessages({
  library(gstat)
  library(sp)
})

arguments <- commandArgs(trailingOnly = TRUE)
task <- as.list(as.numeric(arguments[4:7]))
names(task) <- c("sill", "range", "nugget", "size")

place <- function(lon, lat) {
  if (arguments[8] == "degrees") {
    return(SpatialPoints(cbind(lon, lat), CRS("+proj=longlat +datum=WGS84")))
  }
  ring <- cospi(lat / 180)
  SpatialPoints(6371.0088 * cbind(
    x = ring * cospi(lon / 180), y = ring * sinpi(lon / 180), h = sinpi(lat / 180)
  ))
}

table <- read.csv(arguments[1])
sites <- SpatialPointsDataFrame(place(table$lon, table$lat), table["z"])
model <- vgm(task$sill, "Exp", task$range / 3000, task$nugget) # in kilometres

lon <- seq(-180 + task$size / 2, 180, task$size)
lat <- seq(90 - task$size / 2, -90, -task$size)
cells <- expand.grid(lon = lon, lat = lat)
result <- krige(z ~ 1, sites, place(cells$lon, cells$lat), model, nmax = 32, debug.level = 0)

write_raster <- function(values, path) {
  box <- sf::st_bbox(c(xmin = -180, ymin = -90, xmax = 180, ymax = 90), crs = sf::st_crs(4326))
  raster <- stars::st_as_stars(box, nx = length(lon), ny = length(lat), values = values)
  stars::write_stars(raster, path, type = "Float32")
}
write_raster(result$var1.pred, arguments[2])
write_raster(result$var1.var, arguments[3])

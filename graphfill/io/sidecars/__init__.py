"""The files that GDAL reads with a picture: .aux.xml, .msk, .ovr, .hdr, .prj and world files."""

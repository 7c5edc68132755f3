"""The table of picture formats: how each is recognised, and what it can hold."""

from dataclasses import dataclass
from functools import partial

DEFAULT_MAX_PIXELS = 1_000_000_000


@dataclass(frozen=True)
class Format:
    """One row of the table.

    Attributes
    ----------
    codec
        Its module in `graphfill.io.images`, with `read` and `write`. "pnm:pam" names `read_pam` and
        `write_pam` in a module that several formats share.
    magic
        A regular expression for a file's first bytes. If it is empty, the extension tells.
    peaks
        The unsigned depths that it stores, as their largest values; those below 255 for grey alone.
        None if it stores values as they are.
    any_number
        Whether it stores signed, floating-point and 32-bit pixels.
    whole_numbers
        Whether, despite `any_number`, it has no floating point.
    floats
        The floating-point types that it stores, if not `any_number`.
    widest
        The most bytes that it stores for one value.
    colours
        The values of `Page.colour` that it stores.
    graded_alpha
        Whether alpha has as many levels as a colour, and so can hold a band.
    pages
        "one", "alike" if all must have one size and type, "stacked" as one array, or "any".
    carries
        The fields of `Metadata` that it stores, and those of `Page`: "nodata", "georeference",
        "scale" and "mask".
    streamed
        Whether a module of its name in `graphfill.io.raster` reads and writes it in parts.
    series
        Whether its pages are slices of variables, which can be read and written a few steps at a time.
    array, bare_array
        Whether it stores arrays with any axes; and whether it stores one, with nothing to say what they mean.
    written_as
        For a format that is only read, the one that its results take.
    has_header, has_projection
        Whether a file is of this format only with a `.hdr` beside it; and whether its system is in a `.prj`.
    driver
        GDAL's name for the format in which it stores a place, if that cannot hold every one.
    placed_by_aux
        Whether GDAL lets an `.aux.xml` overrule the file's own place.
    ambiguous
        Those of its extensions that unrelated programs use too.
    from_scanners
        Whether film scanners write it, so that a further channel or grey page may be their infrared.
    """

    title: str
    codec: str
    extensions: tuple[str, ...]
    magic: bytes
    peaks: tuple[int, ...] | None = (255,)
    any_number: bool = False
    whole_numbers: bool = False
    floats: tuple[str, ...] = ()
    widest: int = 8
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    graded_alpha: bool = True
    pages: str = "one"
    carries: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1
    has_quality: bool = False
    always_lossy: bool = False
    array: bool = False
    bare_array: bool = False
    series: bool = False
    streamed: bool = False
    written_as: str | None = None
    has_header: bool = False
    has_projection: bool = False
    driver: str = ""
    placed_by_aux: bool = True
    ambiguous: tuple[str, ...] = ()
    from_scanners: bool = False

    @property
    def holds_floats(self) -> bool:
        return "float32" in self.floats or (self.any_number and not self.whole_numbers)


@dataclass(frozen=True)
class Foreign:
    """A format that is recognised, but not read. Its `extensions` are separated by spaces."""

    title: str
    extensions: str
    magic: bytes
    way_out: str


_EVERY_COLOUR = ("grey", "rgb", "cmyk", "bands")
# A format that stores any number of channels of any numbers, as they are.
_data_format = partial(Format, peaks=None, any_number=True, colours=_EVERY_COLOUR)
_fits_format = partial(_data_format, "FITS", pages="any", carries=("nodata",), array=True)

# fmt: off
FORMATS = {
    "png": Format(
        "PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", peaks=(1, 3, 15, 255, 65535), pages="alike",
        carries=("icc", "exif", "xmp", "dpi", "text", "duration"),
    ),
    "jpeg": Format(
        "JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), rb"\xff\xd8\xff", alpha=False,
        colours=("grey", "rgb", "cmyk"), carries=("icc", "exif", "xmp", "iptc", "dpi", "text"),
        longest_side=65500, has_quality=True, always_lossy=True,
    ),
    "tiff": Format(
        "TIFF", "tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\x00|MM\x00[*+]", peaks=(1, 255, 65535),
        any_number=True, colours=_EVERY_COLOUR, pages="any",
        carries=("icc", "exif", "xmp", "iptc", "dpi", "text", "nodata", "georeference", "scale", "mask"),
        streamed=True, from_scanners=True, driver="GTiff",
    ),
    "webp": Format(
        "WebP", "webp", (".webp",), rb"RIFF....WEBP", colours=("rgb",), pages="alike",
        carries=("icc", "exif", "xmp", "duration"), longest_side=16383, has_quality=True,
    ),
    "gif": Format(
        "GIF", "gif", (".gif",), rb"GIF8[79]a", colours=("rgb",), pages="alike",
        carries=("icc", "xmp", "text", "duration"), longest_side=65535, graded_alpha=False,
    ),
    "avif": Format(
        "AVIF", "avif", (".avif",), rb"\0\0..ftyp(?:....){0,12}avi[fs]", peaks=(255, 1023, 4095),
        pages="alike", carries=("icc", "exif", "xmp", "duration"), longest_side=32768, has_quality=True,
    ),
    "heic": Format(
        "HEIC", "heic", (".heic", ".heif", ".hif"), rb"\0\0..ftyp(?:....){0,12}he[iv][cxms]",
        peaks=(255, 1023, 4095), carries=("icc", "exif", "xmp"), longest_side=16384, has_quality=True,
    ),
    "jxl": Format(
        "JPEG XL", "jxl", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL \r\n", peaks=(255, 1023, 4095, 16383, 65535),
        floats=("float16", "float32"), pages="alike", carries=("icc", "exif", "xmp", "duration"),
        has_quality=True,
    ),
    "bmp": Format("BMP", "bmp", (".bmp",), rb"BM", peaks=(1, 255), carries=("icc", "dpi")),
    "pnm": Format(
        "PNM", "pnm", (".pnm", ".pbm", ".pgm", ".ppm"), rb"P[1-6][\s#]", peaks=None, alpha=False, pages="any",
        carries=("text",),
    ),
    "pam": Format(
        "PAM", "pnm:pam", (".pam",), rb"P7\n", peaks=None, colours=_EVERY_COLOUR, carries=("text",),
    ),
    "pfm": Format(
        "PFM", "pnm:pfm", (".pfm",), rb"P[Ff]\s", peaks=None, any_number=True, alpha=False,
        ambiguous=(".pfm",),
    ),
    "npy": _data_format(
        "NPY", "npy", (".npy",), rb"\x93NUMPY", pages="stacked", array=True, bare_array=True, widest=32,
        streamed=True,
    ),
    "fits": _fits_format("fits", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ambiguous=(".fit", ".fts")),
    "fits.gz": _fits_format("fits:zipped", (".fits.gz", ".fit.gz", ".fts.gz"), rb"\x1f\x8b\x08"),
    # It begins as any FITS file does, and is read as one.
    "fits.fz": _fits_format(
        "fits:packed", (".fits.fz", ".fit.fz", ".fts.fz", ".fz"), rb"(?!)", ambiguous=(".fz",),
    ),
    "netcdf": _data_format(
        "NetCDF", "netcdf", (".nc", ".nc4", ".cdf", ".netcdf"), rb"CDF[\x01\x02\x05]|\x89HDF\r\n",
        pages="any", carries=("nodata", "georeference"), array=True, series=True, placed_by_aux=False,
        ambiguous=(".nc", ".cdf"),
    ),
    "exr": Format("EXR", "exr", (".exr",), rb"v/1\x01", peaks=None, any_number=True, pages="any"),
    "jp2": _data_format(
        "JPEG 2000", "jpeg2000", (".jp2", ".j2k", ".j2c", ".jpf", ".jpx"),
        rb"\0\0\0\x0cjP  \r\n|\xff\x4f\xff\x51", carries=("icc", "xmp", "georeference"), whole_numbers=True,
        driver="GTiff", ambiguous=(".jpf", ".jpx"),
    ),
    "asc": _data_format(
        "ASCII grid", "grids:asc", (".asc",), rb"(?i)(\xef\xbb\xbf)?\s*(ncols|nrows|[xy]llc\w+)\s",
        carries=("nodata", "georeference"), has_projection=True, driver="AAIGrid", placed_by_aux=False,
        ambiguous=(".asc",),
    ),
    "hgt": _data_format(
        "SRTM", "grids:hgt", (".hgt",), b"", carries=("nodata", "georeference"), whole_numbers=True,
        placed_by_aux=False,
    ),
    "envi": _data_format(
        "ENVI", "envi", (".img", ".bsq", ".bil", ".bip", ".dat", ".envi"), rb"ENVI\s",
        carries=("nodata", "georeference", "scale"), has_header=True, driver="ENVI", placed_by_aux=False,
    ),
    "vrt": Format(
        "VRT", "vrt", (".vrt",), rb"(\xef\xbb\xbf)?\s*<VRTDataset", carries=("scale",), streamed=True,
        written_as="tiff", placed_by_aux=False, ambiguous=(".vrt",),
    ),
}

_EXPORT = "Export the picture as TIFF or PNG"
_MAGICK = "Convert it with ImageMagick: magick FILE picture.png"
BY_GDAL = "Convert it with `gdal_translate FILE raster.tif`"
CAMERA_RAW = Foreign(
    "camera raw",
    ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .fff .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2 "
    ".rwl .sr2 .srf .srw .x3f",
    rb"II\*\0....CR\x02|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb",
    "Export a 16-bit TIFF from a raw developer; `dcraw -D -4 -T FILE` keeps the mosaic for --graph bayer",
)
FOREIGN = (
    CAMERA_RAW,
    Foreign("Photoshop", ".psd .psb", rb"8BPS", f"{_EXPORT}, or run: magick 'FILE[0]' picture.tif"),
    Foreign("GIMP", ".xcf", rb"gimp xcf", f"{_EXPORT} from GIMP"),
    Foreign("PDF", ".pdf", rb"%PDF", "Take out its pictures with: pdfimages -all FILE page"),
    Foreign("PostScript", ".eps .ps .ai", rb"%!PS|\xc5\xd0\xd3\xc6", _MAGICK),
    Foreign("vector (SVG)", ".svg .svgz", rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*)?<(?:!DOCTYPE )?svg",
            "Draw it as pixels with: rsvg-convert FILE -o picture.png"),
    Foreign("DjVu", ".djvu .djv", rb"AT&TFORM", "Convert it with: ddjvu -format=tiff FILE pages.tif"),
    Foreign("DICOM", ".dcm .dicom", rb".{128}DICM", "Convert it with DCMTK: dcmj2pnm +on2 FILE picture.png"),
    Foreign("NIfTI", ".nii", rb"\x5c\x01\0\0", "Save its array as .npy, with nibabel"),
    Foreign("microscope", ".czi .nd2 .lif .oib .oir .vsi", rb"ZISRAWFILE|\xda\xce\xbe\x0a",
            "Convert it with Bio-Formats: bfconvert FILE picture.ome.tif"),
    Foreign("GIS raster", ".adf .dt0 .dt1 .dt2 .ecw .flt .grb .grb2 .grib .grib2 .ntf .sdat .sid",
            rb"EHFA_HEADER_TAG|DS[ABR][AB]|GRIB|NITF|SQLite format 3\0.{52}GP|\x0e\x03\x13\x01", BY_GDAL),
    Foreign("PixInsight", ".xisf", rb"XISF0100", "Save it as FITS"),
    Foreign("Radiance", ".rgbe", rb"#\?(?:RADIANCE|RGBE)", "Convert it with: magick FILE picture.pfm"),
    Foreign("JPEG XR", ".jxr .wdp", rb"II\xbc", "Convert it with: JxrDecApp -i FILE -o picture.tif"),
    Foreign("Targa", ".tga", rb"(?!)", _MAGICK),
    Foreign("PCX", ".pcx", rb"(?!)", _MAGICK),
    Foreign("Windows icon", ".ico", rb"(?!)", _MAGICK),
    Foreign("DirectDraw", ".dds", rb"DDS \|", _MAGICK),
    Foreign("QOI", ".qoi", rb"qoif", _MAGICK),
    Foreign("video", ".mp4 .mov .m4v .avi .mkv .webm",
            rb"....ftyp(?:isom|mp4|qt|M4V)|RIFF....AVI |\x1aE\xdf\xa3",
            "Take out its frames with: ffmpeg -i FILE frame%05d.png"),
)
# fmt: on

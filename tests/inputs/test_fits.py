"""Every form of FITS file gives the numbers of the plain arrays, or says why not."""

import bz2
import errno
import gzip
import io
import lzma
import os
import tempfile

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, StdDevUncertainty, VarianceUncertainty
from numpy.testing import assert_allclose

from astropy_deltavar import DeltaVariance, DeltaVarianceWarning
from astropy_deltavar._inputs import scratch
from astropy_deltavar._inputs.fits import hdus as fits_hdus
from astropy_deltavar.cli import main
from tests.helpers import sky_header, values
from tests.inputs.files import BAD, FLAGS, IMAGE, SIGMA, assert_same


def patch(path, keyword, card):
    content = path.read_bytes()
    start = next(
        i for i in range(0, len(content), 80) if content[i:].startswith(keyword.ljust(8).encode())
    )
    path.write_bytes(content[:start] + card.ljust(80).encode("latin-1") + content[start + 80 :])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU])
def test_storage(save, kind, pack):
    path = save(kind(IMAGE.astype("i2"), sky_header()))
    path.write_bytes(pack(path.read_bytes()))
    assert assert_same(DeltaVariance.read(path))["pixel_scale"] == "10 arcsec"


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (0.25, 1000), (1, 32768)])
def test_scaling_and_blank(save, kind, scale, zero):
    hdu = kind(np.where(BAD, -32768, IMAGE).astype("i2"))
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=-32768)
    path = save(hdu)
    assert_same(DeltaVariance.read(path), IMAGE * scale, mask=BAD)
    for options in ({}, {"do_not_scale_image_data": True}):
        with fits.open(path, **options) as hdus:
            assert_same(DeltaVariance(hdus), IMAGE * scale, mask=BAD)


@pytest.mark.parametrize("blank", [-32768, -1e30, 0])
def test_blank_on_floats(save, blank):
    image = (IMAGE + 0.25).astype("f4")
    path = save(fits.PrimaryHDU(np.where(BAD, np.float32(blank), image), fits.Header({"X": 1})))
    patch(path, "X", f"BLANK   = {blank:>20}".upper())
    meta = assert_same(DeltaVariance.read(path), image, mask=BAD)
    assert meta["mask"] == f"BLANK = {blank:g} ({BAD.sum()} pixels)"


def test_large_compressed_image_is_unpacked_in_strips(save, monkeypatch):
    monkeypatch.setattr(fits_hdus, "CHUNK", 2000)
    monkeypatch.setattr(scratch, "CHUNK", 2000)
    hdu = fits.CompImageHDU(np.where(BAD, -32768, IMAGE).astype("i2")[None], tile_shape=(1, 5, 16))
    hdu.header.update(BSCALE=0.25, BZERO=10, BLANK=-32768)
    assert_same(DeltaVariance.read(save(hdu)), IMAGE / 4, mask=BAD)


class SmallFolder(io.FileIO):
    def write(self, content):
        if self.tell() + len(content) > 50_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return super().write(content)


@pytest.fixture
def small_folder(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: SmallFolder(tmp_path / "scratch", "w+"))
    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)


@pytest.mark.usefixtures("small_folder")
def test_unpacking_ends_with_the_last_hdu(save):
    path = save(fits.PrimaryHDU(IMAGE))
    path.write_bytes(gzip.compress(path.read_bytes() + bytes(10**6)))
    assert_same(DeltaVariance.read(path))


@pytest.mark.usefixtures("small_folder")
def test_full_temporary_folder(save):
    path = save(fits.PrimaryHDU(IMAGE), ("ERR", SIGMA))
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(OSError, match=r"map.fits.*temporary folder.*TMPDIR"):
        DeltaVariance.read(path)
    with pytest.raises(OSError, match=r"temporary folder.*TMPDIR"):
        scratch.scratch_array((300, 100, 100), float)


@pytest.mark.parametrize("step", [1e6, 0])
def test_stokes_and_frequency_axes(save, step):
    header = sky_header(CTYPE3="FREQ", CRVAL3=1e11, CDELT3=step, CTYPE4="STOKES", CDELT4=1)
    path = save(fits.PrimaryHDU(IMAGE[None, None], header))
    assert assert_same(DeltaVariance.read(path))["pixel_scale"] == "10 arcsec"


@pytest.mark.parametrize(
    ("keyword", "card"),
    [
        ("BUNIT", "BUNIT   = Jy/beam"),
        ("BUNIT", "BUNIT   ='Jy/beam'"),
        ("BUNIT", "bunit   = 'Jy/beam'"),
        ("BUNIT", 'BUNIT   = "Jy/beam"'),
        ("CDELT2", "CDELT2  = '0.002777777778'"),
        ("CDELT2", "CDELT2  = 2.777777778d-3"),
        ("CDELT2", "CDELT2= 0.002777777778 / degrees"),
        ("OBJECT", "OBJECT  = 'Orion"),
        ("OBJECT", "OBJECT  = 'Ori\xf3n'"),
        ("OBJECT", "DATAMAX =                  NaN"),
        ("OBJECT", "EQUINOX = 'J2000'"),
        ("OBJECT", "CUNIT1  = 'Degrees'"),
        ("OBJECT", "DATE-OBS= '31/02/99'"),
        ("OBJECT", "BLANK   =                   -1"),
        ("OBJECT", "BAD KEY!= 3"),
        ("OBJECT", "BMAJ    ="),
        ("SIMPLE", "SIMPLE  = T"),
    ],
)
def test_malformed_cards(save, keyword, card):
    path = save(fits.PrimaryHDU(IMAGE, sky_header(BUNIT="Jy/beam", OBJECT="x")))
    patch(path, keyword, card)
    meta = assert_same(DeltaVariance.read(path))
    assert (meta["unit"], meta["pixel_scale"]) == ("Jy / beam", "10 arcsec")


@pytest.mark.parametrize(
    "change", [lambda b: b[: 2880 + IMAGE.nbytes], lambda b: b + bytes(5000), lambda b: b + b"\n"]
)
def test_padding(save, change):
    path = save(fits.PrimaryHDU(IMAGE))
    path.write_bytes(change(path.read_bytes()))
    assert_same(DeltaVariance.read(path))


def test_padding_after_an_extension(save):
    path = save(("SCI", IMAGE))
    path.write_bytes(path.read_bytes() + bytes(5760))
    assert_same(DeltaVariance.read(path))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("planes", "expected"),
    [
        (
            {"SCI": IMAGE, "ERR": SIGMA, "WHT": 1 + IMAGE**2, "DQ": 4 * BAD},
            {"uncertainty": SIGMA, "mask": BAD},
        ),
        ({"SCI": IMAGE, "WHT": SIGMA**-2, "CTX": FLAGS}, {"weights": 1 / SIGMA}),
        (
            {"SCI": IMAGE, "ERR": SIGMA, "CON": FLAGS[None], "VAR_POISSON": IMAGE},
            {"uncertainty": SIGMA},
        ),
        ({"image": IMAGE, "error": SIGMA, "coverage": 1 + IMAGE**2}, {"uncertainty": SIGMA}),
        ({"image": IMAGE, "coverage": SIGMA**-2}, {"weights": 1 / SIGMA}),
        ({"DATA": IMAGE, "STAT": SIGMA**2}, {"uncertainty": SIGMA}),
        ({"Flux": IMAGE, "ivar": SIGMA**-2, "mask": 1 * BAD}, {"uncertainty": SIGMA, "mask": BAD}),
    ],
)
def test_companions(save, planes, expected, order):
    hdus = [
        fits.ImageHDU(array, fits.Header({"EXTNAME": name, "BUNIT": "K"}))
        for name, array in planes.items()
    ]
    path = save(*hdus[::order])
    meta = assert_same(DeltaVariance.read(path), **expected)
    assert next(iter(planes)) in meta["hdu"]
    assert list(planes)[1] in meta.get("uncertainty", meta["weights"])
    assert_same(DeltaVariance.read(path, companions=False))
    with fits.open(path) as hdus:
        assert_same(DeltaVariance(hdus), **expected)
        assert_same(
            DeltaVariance(hdus, uncertainty=2), **{"mask": expected.get("mask"), "uncertainty": 2}
        )


@pytest.mark.parametrize(
    ("kind", "power"), [(StdDevUncertainty, 1), (VarianceUncertainty, 2), (InverseVariance, -2)]
)
def test_ccddata_files(tmp_path, kind, power):
    uncertainty = kind(SIGMA**power)
    CCDData(IMAGE, unit="K", mask=BAD, uncertainty=uncertainty).write(tmp_path / "ccd.fits")
    assert_same(DeltaVariance.read(tmp_path / "ccd.fits"), uncertainty=SIGMA, mask=BAD)


def test_flags(save):
    planes = ("SCI", IMAGE), ("DQ", FLAGS)
    path = save(*planes)
    for bits in (1, "1,2", "~4"):
        assert_same(DeltaVariance.read(path, bad_bits=bits), mask=BAD)
    assert_same(DeltaVariance.read(path, bad_bits=0))
    assert_same(
        DeltaVariance.read(save(*planes, name="jw.fits", primary={"TELESCOP": "JWST"})), mask=BAD
    )


def test_chips_and_constant_planes(save):
    constant = fits.Header({"NPIX1": 64, "NPIX2": 64, "PIXVALUE": 3.0})
    path = save(
        fits.ImageHDU(IMAGE.T, name="SCI", ver=1),
        fits.ImageHDU(None, constant, name="ERR", ver=1),
        fits.ImageHDU(IMAGE, name="SCI", ver=2),
        fits.ImageHDU(SIGMA, name="ERR", ver=2),
    )
    with pytest.raises(ValueError, match=r"several images.*hdu="):
        DeltaVariance.read(path)
    for hdu in (3, -2, ("sci", 2), "SCI,2"):
        assert_same(DeltaVariance.read(path, hdu=hdu), uncertainty=SIGMA)
    assert_same(DeltaVariance.read(path, hdu=1), IMAGE.T, uncertainty=3)


def test_named_planes_and_files(save):
    path = save(fits.PrimaryHDU(IMAGE), ("A", SIGMA**2), ("B", SIGMA**-2), ("C", 1 * BAD))
    named = {
        "uncertainty_hdu": 1,
        "uncertainty_type": "var",
        "weights": "b",
        "weights_type": "ivar",
        "mask_hdu": "C",
    }
    assert_same(DeltaVariance.read(path, **named), uncertainty=SIGMA, mask=BAD)
    with pytest.warns(DeltaVarianceWarning, match="more images.*hdu="):
        assert_same(DeltaVariance.read(path))

    alone = save(fits.PrimaryHDU(IMAGE, sky_header(BUNIT="K")), name="alone.fits")
    cases = [
        ("uncertainty", "a.fits", SIGMA, {}, {"uncertainty": SIGMA}),
        ("uncertainty", "b.fits", SIGMA**2, {"BUNIT": "K2"}, {"uncertainty": SIGMA}),
        ("uncertainty", "c.fits", SIGMA * 1e3, {"BUNIT": "mK"}, {"uncertainty": SIGMA}),
        ("uncertainty", "d_var.fits", SIGMA**2, {}, {"uncertainty": SIGMA}),
        ("weights", "e.weight.fits", SIGMA**-2, {}, {"weights": 1 / SIGMA}),
        ("mask", "f.fits", 1 * BAD, {}, {"mask": BAD}),
    ]
    for option, name, array, cards, expected in cases:
        other = save(fits.PrimaryHDU(array, sky_header(**cards)), name=name)
        assert name in assert_same(DeltaVariance.read(alone, **{option: other}), **expected)[option]
    unnamed = alone.with_name("a.fits")
    assert_same(
        DeltaVariance.read(alone, weights=unnamed, weights_type="significance"), weights=SIGMA
    )
    with pytest.warns(DeltaVarianceWarning, match="weights_type"):
        assert_same(DeltaVariance.read(alone, weights=unnamed), weights=SIGMA**0.5)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (fits.ImageHDU(SIGMA[1:], name="ERR"), "different grid: its shape"),
        (fits.ImageHDU(SIGMA, sky_header(CRPIX1=33.5), name="ERR"), "different grid: its WCS"),
        (fits.ImageHDU(SIGMA, sky_header(BUNIT="m"), name="ERR"), "is in 'm'"),
        (
            fits.ImageHDU(SIGMA, sky_header(UTYPE="UnknownUncertainty"), name="UNCERT"),
            "uncertainty_type",
        ),
        (fits.ImageHDU(-SIGMA, name="WHT"), "negative"),
    ],
)
def test_unfit_companions(save, other, message):
    with pytest.raises(ValueError, match=message):
        DeltaVariance.read(save(fits.PrimaryHDU(IMAGE, sky_header(BUNIT="K")), other))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hdu": 7}, "matches no HDU"),
        ({"hdu": 0}, "holds no data"),
        ({"hdu": 1.5}, "must be a number"),
        ({"uncertainty": "nowhere"}, "neither a file nor"),
        ({"uncertainty": 1, "uncertainty_hdu": 1}, "give one"),
        ({"uncertainty_type": "sd"}, "uncertainty_type must be"),
        ({"bad_bits": 1}, "no mask or DQ"),
        ({"bad_bits": "x", "mask_hdu": 1, "hdu": 1}, "bad_bits must be"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        DeltaVariance.read(save(("SCI", IMAGE)), **options)


def test_other_kinds_of_data(save):
    column = [fits.Column("T", "E", array=np.ones(12))]
    kinds = {
        "it is a cube.*deltavar cube": fits.PrimaryHDU(np.ones((3, 8, 8))),
        "holds a table": fits.BinTableHDU.from_columns(column),
        "HEALPix.*reproject": fits.BinTableHDU.from_columns(
            column, fits.Header({"PIXTYPE": "HEALPIX"})
        ),
        "holds no data": fits.PrimaryHDU(),
    }
    for number, (message, hdu) in enumerate(kinds.items()):
        with pytest.raises(ValueError, match=message):
            DeltaVariance.read(save(hdu, name=f"{number}.fits"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda b: b"", "not a FITS file: it is empty"),
        (lambda b: b"<html>404</html>", "not a FITS file: it is a web page"),
        (lambda b: gzip.compress(b"x,y\n1,2\n"), "not a FITS file"),
        (lambda b: b.replace(b" -64 /", b" -63 /", 1), "damaged.*BITPIX"),
        (lambda b: b[:500], "truncated"),
        (lambda b: b[:20000], "truncated"),
        (lambda b: b[:38000], "truncated"),
        (lambda b: b[:-10000], "truncated"),
        (lambda b: gzip.compress(b)[:-3000], "truncated"),
        (lambda b: gzip.compress(b[:20000]), "truncated"),
        (lambda b: gzip.compress(b)[:-8] + bytes(8), "damaged: CRC"),
        (lambda b: bz2.compress(b)[:5000] + bytes(5000), "damaged"),
    ],
)
def test_damaged_files(save, change, message):
    path = save(fits.PrimaryHDU(IMAGE), ("ERR", SIGMA))
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(OSError, match=message):
        DeltaVariance.read(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("kind", "axis"), [(fits.PrimaryHDU, "NAXIS"), (fits.CompImageHDU, "ZNAXIS")]
)
def test_enormous_claim(save, kind, axis, pack):
    path = save(kind(IMAGE))
    for number in "12":
        patch(path, axis + number, f"{axis + number:<8}= {3000000:>20}")
    path.write_bytes(pack(path.read_bytes()))
    with pytest.raises((OSError, ValueError), match=r"claims.*3000000"):
        DeltaVariance.read(path)


@pytest.mark.parametrize(
    ("name", "unit", "arcsec"),
    [("gc_bolocam_gps", "Jy/beam", 7.2), ("gc_msx_e", "W/(m2 sr)", 24), ("HorseHead", "", 1.008)],
)
def test_survey_maps(survey_data, name, unit, arcsec):
    analysis = DeltaVariance.read(survey_data / f"{name}.fits")
    assert analysis.unit == unit
    assert_allclose(analysis.pixel_scale.to_value(u.arcsec), arcsec, rtol=1e-3)
    assert_allclose(values(analysis), values(fits.getdata(survey_data / f"{name}.fits")))


def test_hdu_in_brackets(save):
    path = save(("A", SIGMA), ("B", IMAGE), fits.ImageHDU(2 * IMAGE, name="B", ver=2))
    assert_same(DeltaVariance.read(f"{path}[2]", uncertainty=f"{path}[a]"), uncertainty=SIGMA)
    assert_same(DeltaVariance.read(f"{path}[B, 2]"), 2 * IMAGE)
    with pytest.raises(ValueError, match="names its HDU already"):
        DeltaVariance.read(f"{path}[2]", hdu=1)
    assert_same(
        DeltaVariance.read(save(("SCI", -IMAGE + SIGMA), name="map.fits[2]")), SIGMA - IMAGE
    )


def test_a_file_named_with_its_hdu_is_not_overwritten(save, capsys):
    path = save(("A", SIGMA), ("B", IMAGE))
    assert main(["analyze", str(path.with_name("m*.fits[B]")), "--fit", "none"]) == 0
    assert main(["analyze", f"{path}[B]", "-o", str(path), "--overwrite"]) != 0
    assert "is one of the inputs" in capsys.readouterr().err

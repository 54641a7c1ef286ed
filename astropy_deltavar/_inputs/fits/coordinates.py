"""The WCS and the spectral axis of an HDU, from cards that are first put as wcslib needs them."""

import copy
import re
from collections.abc import Callable
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.io import fits
from astropy.wcs import WCS

from ..._parallel.boxes import whole_box
from ...exceptions import _muted, _warn
from ...findings import Finding, Option, Severity
from ..frames import GRID_TOLERANCE, grid_offset
from ..raw import Spectral
from ..units import axis_unit, parse_unit
from .hdus import ImagePlane, word

_MATRIX = re.compile(r"(PC|CD)0*(\d)_?0*(\d)")
_OF_ONE_AXIS = re.compile(r"(?:CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)(\d)|P[VS](\d)_\d+")
# SIP and the lookup tables of HST, which astropy applies itself and only to two axes.
_DISTORTION = re.compile(r"(A|B|AP|BP)_(ORDER|DMAX|\d+_\d+)|(CPDIS|CPERR|DP\d|D2IM|AXISCORR).*")
# A sky axis and its projection, however many dashes stand between them.
_PROJECTED = re.compile(r"(RA|DEC|[A-Z]L(?:ON|AT)|[A-Z]{2}L[NT])[-_ ]+([A-Z]{3}(?:-[A-Z]{3})?)")
_WAT, _WAT_WIDTH = re.compile(r"WAT[12]_\d{3}"), 68


def axes_header(header: fits.Header, numbers: list[int]) -> fits.Header:
    """Copy a header with the units and scales of some axes in order, and without the other axes."""

    def is_other(keyword: str) -> bool:
        if match := _MATRIX.fullmatch(keyword):
            return not {int(match[2]), int(match[3])} <= set(numbers)
        match = _OF_ONE_AXIS.fullmatch(keyword)
        return bool(match and int(match[1] or match[2]) not in numbers)

    copied = _without(header, is_other)
    for number in numbers:
        name = word(copied, f"CTYPE{number}")
        if name:
            copied[f"CTYPE{number}"] = str(copied[f"CTYPE{number}"]).strip()
        if match := _PROJECTED.fullmatch(name):
            name = copied[f"CTYPE{number}"] = f"{match[1]:-<4}-{match[2]}"
        if (unit := axis_unit(name, str(copied.get(f"CUNIT{number}", "")))) is not None:
            copied[f"CUNIT{number}"] = unit.to_string()
            # wcslib knows cm-1 but not 1 / cm, and FITS has no spelling for some units.
            with suppress(ValueError):
                copied[f"CUNIT{number}"] = unit.to_string("fits")
    _complete_matrix(copied, numbers)
    return copied


def without_distortion(header: fits.Header) -> fits.Header:
    """Copy a header without SIP, TPV, lookup tables and IRAF's corrections."""
    plain = without_iraf_corrections(_without(header, _DISTORTION.fullmatch))
    for keyword in [key for key in plain if key.startswith("CTYPE")]:
        name = plain[keyword] = str(plain[keyword]).removesuffix("-SIP").replace("-TPV", "-TAN")
        # TAN has no parameters of its own, so these are TPV's.
        if name.endswith("-TAN"):
            del plain[f"PV{keyword[5:]}_*"]
    return plain


def without_iraf_corrections(header: fits.Header) -> fits.Header:
    """Copy a header with IRAF's TNX and ZPX put as the TAN and ZPN that they correct."""
    plain = _without(header, _WAT.fullmatch)
    for keyword in [key for key in plain if key.startswith("CTYPE")]:
        plain[keyword] = str(plain[keyword]).replace("-TNX", "-TAN").replace("-ZPX", "-ZPN")
    # The text runs on from card to card, and holds the radial terms of ZPN.
    text = "".join(str(header[key]).ljust(_WAT_WIDTH) for key in sorted(header["WAT2_*"]))
    if word(header, "CTYPE2").endswith("ZPX"):
        for order, value in re.findall(r"projp(\d+)\s*=\s*(\S+)", text):
            plain[f"PV2_{order}"] = float(value)
    return plain


def _without(header: fits.Header, is_unwanted: Callable[[str], object]) -> fits.Header:
    return fits.Header([copy.copy(card) for card in header.cards if not is_unwanted(card.keyword)])


def linear_cards(header: fits.Header) -> dict[str, object]:
    """Return the cards that name, place, turn and scale the axes, without the projection."""
    return {
        key: str(header[key])[:4] if key.startswith("CTYPE") else header[key]
        for key in header
        if _MATRIX.fullmatch(key) or (_OF_ONE_AXIS.fullmatch(key) and key.startswith("C"))
    }


def has_step(header: fits.Header, number: int) -> bool:
    """Tell whether a header gives an axis a step, where wcslib would take 1 without a word."""
    if any(i == number and value for (i, _), value in _matrix(header, "CD").items()):
        return True
    if f"CDELT{number}" in header:
        return bool(header[f"CDELT{number}"])
    return any(i == number and value for (i, _), value in _matrix(header, "PC").items())


def _matrix(header: fits.Header, form: str) -> dict[tuple[int, int], float]:
    matches = filter(None, map(_MATRIX.fullmatch, header))
    return {(int(m[2]), int(m[3])): header[m[0]] for m in matches if m[1] == form}


def _complete_matrix(header: fits.Header, numbers: list[int]) -> None:
    """Where some axes have CD and others CDELT or PC, write all as CD.

    The standard wants one form for all axes, and wcslib gives a step of 1 to those in the other.
    The conversion is that of Calabretta & Greisen (2002, A&A 395, 1077).
    """
    cd, pc = _matrix(header, "CD"), _matrix(header, "PC")
    with_cd = {i for (i, _), value in cd.items() if value}
    if not with_cd:
        for keyword in [key for key in header if _MATRIX.fullmatch(key) and key[:2] == "CD"]:
            del header[keyword]
        return
    # An axis that has PC and CDELT as well is read by those, if all have them.
    if with_cd >= set(numbers) and (not pc or all(f"CDELT{i}" in header for i in numbers)):
        return
    steps = {i: header.get(f"CDELT{i}", 1.0) for i in numbers}
    rows = {(i, j): steps[i] * pc.get((i, j), i == j) for i in numbers for j in numbers}
    if not any(i in (1, 2) for i, _ in pc) and {1, 2} <= set(numbers):
        turn = np.radians(header.get("CROTA2", 0.0))
        rows[1, 1], rows[1, 2] = steps[1] * np.cos(turn), -steps[2] * np.sin(turn)
        rows[2, 1], rows[2, 2] = steps[1] * np.sin(turn), steps[2] * np.cos(turn)
    for keyword in {key for key in header if re.fullmatch(r"PC\d+_?\d+|(CDELT|CROTA)\d", key)}:
        header.remove(keyword, remove_all=True)
    header.update({f"CD{i}_{j}": value for (i, j), value in rows.items() if i not in with_cd})


# In degrees; the Sun would be some 50 pixels wide.
_COARSE_SOLAR_STEP = 0.01
# Where cameras write a pixel scale outside the WCS.
_LOOSE_SCALES = ("PIXSCALE", "PIXSCAL1", "PXSCAL1", "SECPIX", "SECPIX1")


def read_wcs(header: fits.Header, plane: ImagePlane, numbers: list[int]) -> WCS:
    """Return the WCS of some axes, or raise a `ValueError` with wcslib's reason."""
    try:
        with _muted():
            wcs = WCS(header, plane.hdus, naxis=numbers)
            wcs.wcs.set()
    except (ValueError, KeyError, MemoryError, AttributeError, TypeError) as error:
        raise ValueError((str(error).strip() or repr(error)).splitlines()[-1]) from None
    return wcs


def plane_wcs(plane: ImagePlane, axes: tuple[int, ...]) -> WCS | None:
    """Return the WCS of some array axes; None if the header gives no pixel scale."""
    try:
        wcs = _plane_wcs(plane, plane.axis_cards, axes)
    except ValueError as error:
        _warn(
            Finding(
                "unreadable_wcs",
                Severity.NOTE,
                "the WCS of {plane} cannot be read ({reason})",
                "lags are in pixels unless {remedy} is given",
                remedy=Option("wcs"),
                plane=plane,
                reason=error,
            )
        )
        return None
    if wcs is not None and _may_be_arcseconds(plane.axis_cards, wcs):
        _warn(
            Finding(
                "assumed_axis_unit",
                Severity.DOUBT,
                "the solar axes of {plane} have no unit and are read in degrees",
                "if they are in arcseconds, set CUNIT1 and CUNIT2 in the header, or give {remedy}",
                remedy=Option("wcs"),
                plane=plane,
            )
        )
    for keyword in _LOOSE_SCALES if wcs is None else ():
        if (scale := plane.inherited(keyword)) not in (None, 0, 1):
            _warn(
                Finding(
                    "no_pixel_scale",
                    Severity.NOTE,
                    "{plane} has no WCS, and {keyword} = {scale!r} is not read, for it has no "
                    "standard unit",
                    "lags are in pixels unless {remedy} is given",
                    remedy=Option("wcs"),
                    plane=plane,
                    keyword=keyword,
                    scale=scale,
                )
            )
            break
    return wcs


def _may_be_arcseconds(cards: fits.Header, wcs: WCS) -> bool:
    """Tell helioprojective axes without a unit: degrees by the standard, but often not meant so."""
    if not word(cards, "CTYPE1").startswith("HPLN") or word(cards, "CUNIT1"):
        return False
    return bool(np.abs(wcs.pixel_scale_matrix).max() > _COARSE_SOLAR_STEP)


def _plane_wcs(plane: ImagePlane, cards: fits.Header, axes: tuple[int, ...]) -> WCS | None:
    numbers = sorted(len(plane.shape) - axis for axis in axes)
    # A broken Stokes or frequency axis must not cost the map its scale.
    header = axes_header(cards, numbers)
    lacking = [number for number in numbers if not has_step(header, number)]
    # A plate solution of the Digitized Sky Survey needs no steps.
    if lacking and "AMDX1" not in header:
        if lacking == numbers:
            return None
        raise ValueError(f"axis {lacking[0]} has no step in CDELT, CD or PC")
    try:
        wcs = read_wcs(header, plane, numbers)
    except ValueError:
        # wcslib gives up on IRAF's text wherever a card happens to end in a blank.
        if "WAT2_001" not in header:
            raise
        wcs = read_wcs(without_iraf_corrections(header), plane, numbers)
        _warn(
            Finding(
                "unreadable_distortion",
                Severity.NOTE,
                "the distortion in the WAT cards of {plane} cannot be read and is left out of the "
                "pixel scale and of the places of regions",
                "give {remedy} if it matters",
                remedy=Option("wcs"),
                plane=plane,
            )
        )
    wcs.array_shape = tuple(plane.shape[axis] for axis in axes)
    return wcs


def plane_offset(
    image: ImagePlane, image_axes: tuple[int, ...], plane: ImagePlane, axes: tuple[int, ...]
) -> float | None:
    """Return by how many pixels a plane's sky is off an image's, if it is."""
    if linear_cards(plane.header) == linear_cards(image.axis_cards):
        return None
    # Pipelines leave the distortion out of companions, so either reading may show the agreement.
    offsets = []
    for reading in (without_distortion, fits.Header.copy):
        try:
            first = _plane_wcs(image, reading(image.axis_cards), image_axes)
            second = _plane_wcs(plane, reading(plane.header), axes)
        except ValueError:
            return None
        if first is None or second is None or not (first.has_celestial and second.has_celestial):
            return None
        offsets.append(grid_offset(first, second, whole_box(second.array_shape)))
        if offsets[-1] <= GRID_TOLERANCE:
            return None
    return min(offsets)


SPECTRAL_TYPE = re.compile(
    r"FREQ|V(EL|RAD|OPT|LSR|HEL)|FELO|A?WAV|LAMBDA|ZOPT|ENER|BETA|FDEP|FARADAY"
)
SKY_TYPE = re.compile(r"RA\b|DEC|\wL(ON|AT)|\w\wL[NT]\b|SOL(AR)?[-_ ]?[XY]")
# The types of Greisen et al. (2006, A&A 446, 747), and AIPS's FELO.
_STANDARD = re.compile(r"(FREQ|VELO|VRAD|VOPT|FELO|WAVE|AWAV|WAVN|ZOPT|ENER|BETA)(-\w{3})?")
_REST = ("RESTFRQ", "RESTFREQ", "RESTWAV")
# No wavelength is 10⁷ Å, a millimetre, in IRAF; a larger value is the wavelength itself.
_LARGEST_LOGARITHM = 7
# Hardly a spectrometer has channels this narrow, so a step without a unit may be in km/s.
_NARROWEST_CHANNEL = 5 * u.m / u.s
_CONVENTIONS = {"VRAD": "radio", "VOPT": "optical", "VELO": "relativistic"}


def spectral_axis(plane: ImagePlane, axes: tuple[int, ...]) -> Spectral:
    """Find the spectral one among a cube's axes, and its values; channel numbers at worst."""
    if any(map(plane.is_polarisation, axes)):
        raise ValueError(
            f"the third axis of {plane} is Stokes, not spectral; read it as a map, which takes "
            "the first plane"
        )
    numbers = [len(plane.shape) - axis for axis in axes]
    types = [word(plane.axis_cards, f"CTYPE{number}") for number in numbers]
    ranks = [0 if SPECTRAL_TYPE.match(name) else 2 if SKY_TYPE.match(name) else 1 for name in types]
    place = ranks.index(min(ranks))
    channels = np.arange(plane.shape[axes[place]])
    try:
        # A standard type is to be believed; any other may be a mere label for a table.
        listed = None if _STANDARD.fullmatch(types[place]) else _listed(plane, len(channels))
        if listed is not None:
            return Spectral(place, listed)
        spectral = _read_axis(plane, numbers, place, channels)
    except ValueError as error:
        _warn(
            Finding(
                "unreadable_spectral_axis",
                Severity.NOTE,
                "the spectral axis of {plane} cannot be read ({reason}); channel numbers are used",
                plane=plane,
                reason=error,
            )
        )
        spectral = None
    return spectral or Spectral(place, channels * u.pix)


def _listed(plane: ImagePlane, count: int) -> u.Quantity | None:
    """Return the axis from a table with a row for each plane, such as Fermi's ENERGIES."""
    for hdu in plane.hdus or ():
        if not isinstance(hdu, (fits.BinTableHDU, fits.TableHDU)):
            continue
        if hdu.header.get("NAXIS2") != count or isinstance(hdu, fits.CompImageHDU):
            continue
        columns = {column.name.upper(): column for column in hdu.columns}
        # These planes hold sums over their bins, which a width must not multiply.
        if "E_MIN" in columns:
            raise ValueError(f"its planes are the energy bins of the table {hdu.name}")
        for name in filter(SPECTRAL_TYPE.match, columns):
            text = columns[name].unit or ("MeV" if hdu.name == "ENERGIES" else "")
            values, unit = hdu.data[columns[name].name], parse_unit(text)
            if unit not in (None, u.one) and values.size == count and values.dtype.kind in "iuf":
                values = np.array(values, float).ravel()
                if (np.diff(values) > 0).all() or (np.diff(values) < 0).all():
                    return values * unit
    return None


def _read_axis(
    plane: ImagePlane, numbers: list[int], place: int, channels: np.ndarray
) -> Spectral | None:
    """Return the axis; None if the header says nothing of it."""
    header, number = without_distortion(plane.axis_cards), numbers[place]
    name = word(header, f"CTYPE{number}")
    if not (has_step(header, number) or f"PS{number}_0" in header):
        if SPECTRAL_TYPE.match(name) and len(channels) > 1:
            raise ValueError(f"CDELT{number}, CD{number}_{number} and PC give no channel width")
        return None
    for keyword in _REST:
        if (value := plane.inherited(keyword)) is not None:
            header[keyword] = value
    if not _STANDARD.fullmatch(name) and header.get("DC-FLAG") != 1:
        _refuse_logarithms(header, number)
    unit = _standardise(header, number)
    # wcslib wants a rest frequency for these, though it cancels.
    restless = bool(re.match(r"FELO|VOPT-F2W", name)) and not any(map(header.get, _REST))
    if restless:
        header["RESTFRQ"] = header["RESTFREQ"] = 1e9
    wcs = read_wcs(axes_header(header, [number]), plane, [number])
    values = wcs.pixel_to_world_values(channels) * wcs.wcs.cunit[0]
    if restless:
        return Spectral(place, values.to(unit or values.unit), None, "optical")
    # IRAF's flag for an axis that holds the logarithm of the wavelength.
    if header.get("DC-FLAG") == 1 and not name.endswith("-LOG"):
        logarithms = values.value if unit is None else values.to_value(unit)
        if logarithms.max() < _LARGEST_LOGARITHM:
            air = header[f"CTYPE{number}"] == "AWAV"
            return Spectral(place, 10**logarithms * (unit or u.AA), rest_value(wcs), air=air)
    if values.unit in (u.dimensionless_unscaled, u.pix):
        if name.startswith(("ZOPT", "BETA")):
            # The redshift z and v/c are velocities in units of c.
            convention = "optical" if name.startswith("Z") else "relativistic"
            return Spectral(place, values.value * c.to(u.km / u.s), rest_value(wcs), convention)
        if values.unit != u.pix and not np.allclose(np.diff(values), 1):
            raise ValueError(f"it has a step, but no unit in CUNIT{number}")
        return None
    kind = wcs.wcs.ctype[0][:4]
    if unit is None and kind in ("WAVE", "AWAV") and values.min() > 1 * u.m:
        _warn(
            Finding(
                "assumed_spectral_unit",
                Severity.DOUBT,
                "the wavelengths of {plane} are read in metres",
                "give their unit in CUNIT{axis}",
                plane=plane,
                axis=number,
            )
        )
    if unit is None and kind in _CONVENTIONS and 0 < np.ptp(values[:2]) < _NARROWEST_CHANNEL:
        _warn(
            Finding(
                "assumed_spectral_unit",
                Severity.DOUBT,
                "the velocities of {plane} are read in m/s",
                "give their unit in CUNIT{axis}",
                plane=plane,
                axis=number,
            )
        )
    three = None
    # Faraday depth and the like are no spectral axis to astropy and specutils.
    with suppress(ValueError):
        if wcs.has_spectral:
            three = read_wcs(axes_header(header, sorted(numbers)), plane, sorted(numbers))
    # wcslib turns every unit into SI.
    values = values.to(unit) if unit is not None and values.unit.is_equivalent(unit) else values
    return Spectral(place, values, rest_value(wcs), _CONVENTIONS.get(kind), three, kind == "AWAV")


def _refuse_logarithms(header: fits.Header, number: int) -> None:
    """Refuse an axis whose step may be one of the logarithm, as it always is for gamma rays."""
    keys = [f"{key}{number}" for key in ("CTYPE", "CUNIT", "CRVAL", "CDELT")]
    text = " ".join(f"{header[key]} {header.comments[key]}" for key in keys if key in header)
    if re.search(r"(?<![A-Z])(LOG|LN\b|DEX\b)|\b[MGT]EV\b", text.upper()):
        raise ValueError(f"its step may be logarithmic; if not, give CTYPE{number} a standard type")


def rest_value(wcs: WCS) -> u.Quantity | None:
    """Return the rest frequency of a spectral axis, or else its rest wavelength."""
    if wcs.wcs.restfrq:
        return wcs.wcs.restfrq * u.Hz
    return wcs.wcs.restwav * u.m if wcs.wcs.restwav else None


def in_vacuum(wavelengths: u.Quantity) -> u.Quantity:
    """Convert wavelengths in standard air, as wcslib does for an ``AWAV`` axis."""
    metres = wavelengths.to_value(u.m)
    # An axis whose pixel coordinate is the wavelength in air, less the first of them.
    wcs, first = WCS(naxis=1), np.ravel(metres)[0]
    wcs.wcs.ctype, wcs.wcs.cunit, wcs.wcs.crval, wcs.wcs.crpix = ["AWAV"], ["m"], [first], [0]
    wcs.wcs.sptr("WAVE-???")
    return (wcs.wcs_pix2world(metres - first, 1)[0] * u.m).to(wavelengths.unit)


def _standardise(header: fits.Header, number: int) -> u.UnitBase | None:
    """Respell the axis's type as wcslib wants it, and return its unit if it has one."""
    name = word(header, f"CTYPE{number}")
    unit = axis_unit(name, str(header.get(f"CUNIT{number}", "")))
    if re.search(r"(?<![A-Z])AIR|^AWAV", name) and not re.fullmatch(r"AWAV-\w{3}", name):
        name = "AWAV"
    if not _STANDARD.fullmatch(name):
        kinds = {
            "FREQ": (u.Hz, ("FREQ",)),
            "VELO": (u.m / u.s, ("V",)),
            "WAVE": (u.m, ("WAV", "LAMBDA")),
        }
        # An axis in kilometres or parsecs is a depth.
        depth = unit is not None and unit.is_equivalent(u.m) and unit.to(u.m) > 1
        for standard, (kind, prefixes) in kinds.items():
            if (
                name.startswith(prefixes)
                if unit is None
                else unit.is_equivalent(kind) and not depth
            ):
                name = standard
    header[f"CTYPE{number}"] = name
    return unit

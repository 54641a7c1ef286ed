"""The header conventions that the readers follow, for programs that load data themselves."""

from .inputs.fits_roles import role_of_name
from .inputs.units import parse_unit

__all__ = ["parse_unit", "role_of_name"]

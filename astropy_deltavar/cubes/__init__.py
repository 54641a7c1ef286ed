"""Moment maps and channel-by-channel spectra of spectral cubes."""

from .channel_result import ChannelSpectra
from .channels import channel_map, channel_spectra
from .moments import moment_map
from .reading import read_cube

__all__ = ["ChannelSpectra", "channel_map", "channel_spectra", "moment_map", "read_cube"]

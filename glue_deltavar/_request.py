"""A layer's settings at one moment, and the way from them to a DeltaVariance."""

import copy
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from glue.core import Subset
from glue.core.exceptions import IncompatibleAttribute

from astropy_deltavar import DeltaVariance, Wavelet
from astropy_deltavar.conventions import parse_unit

_UNCERTAINTIES = {"std": StdDevUncertainty, "var": VarianceUncertainty, "ivar": InverseVariance}


@dataclass(frozen=True)
class Request:
    """Taken on the GUI thread and used on the worker. Equal ones differ at most in the subset."""

    # Attributes compare by identity, because their == builds a selection.
    identities: tuple[int, ...]
    kind: str
    view: str
    channel: int
    options: dict[str, Any]
    units: tuple[Any, ...]
    data: Any = field(compare=False)
    attributes: tuple[Any, Any, Any] = field(compare=False)
    subset_state: Any = field(compare=False)
    wcs: Any = field(compare=False)

    @classmethod
    def of(cls, layer: Any, viewer: Any, collection: Any) -> "Request":
        """Take the states' settings; raise `ValueError` with the reason if they give no map."""
        data = layer.layer.data
        dimensions = sum(length > 1 for length in data.shape)
        if dimensions not in (2, 3):
            kind = "a table or a list" if dimensions < 2 else f"{dimensions}-dimensional"
            raise ValueError(f"the data are {kind}, not a map or a cube")
        attributes = layer.attribute, layer.uncertainty, layer.mask
        if layer.attribute is None:
            raise ValueError("the data have no attribute")
        for role, attribute in zip(("attribute", "uncertainty", "mask"), attributes, strict=True):
            if attribute is not None:
                _check_attribute(role, attribute, data, collection)
        options = {
            "wavelet": Wavelet.named(viewer.wavelet, viewer.ratio),
            "boundary": viewer.boundary,
            "noise_correlation": viewer.noise_correlation,
            "distance": _distance(layer.distance),
        }
        is_cube = dimensions == 3
        return cls(
            identities=tuple(map(id, (*attributes, data.coords))),
            kind=layer.uncertainty_kind,
            view=layer.cube_view if is_cube else "map",
            channel=layer.channel if is_cube and layer.cube_view == "channel" else 0,
            options=options,
            units=tuple(map(_unit, attributes[:2])),
            data=data,
            attributes=attributes,
            subset_state=layer.layer.subset_state if isinstance(layer.layer, Subset) else None,
            # wcslib is not thread-safe, and other viewers use this WCS too.
            wcs=copy.deepcopy(data.coords),
        )

    def selection(self) -> np.ndarray | None:
        """Return which pixels the subset holds; None for a whole dataset."""
        if self.subset_state is None:
            return None
        try:
            selected = self.data.get_mask(self.subset_state)
        except IncompatibleAttribute:
            raise ValueError("the subset is made on data that are not linked to this map") from None
        if not selected.any():
            raise ValueError("the subset is empty")
        # A mask that the user holds may be edited in place later.
        return selected.copy() if all(selected.strides) else selected

    def image(self, selected: np.ndarray | None) -> tuple[NDData, np.ndarray | None]:
        """Return the map with its uncertainty and mask, and its weights."""
        values, spread, flags = (
            None if attribute is None else np.asarray(attribute.parent.get_data(attribute))
            for attribute in self.attributes
        )
        uncertainty = weights = None
        if spread is not None and self.kind in _UNCERTAINTIES:
            # Files often repeat the map's unit on its variance.
            own = self.units[1] not in (u.one, self.units[0]) and self.units[0] != u.one
            uncertainty = _UNCERTAINTIES[self.kind](
                spread, unit=self.units[1] if own else None, copy=False
            )
        elif spread is not None:
            weights = (
                spread
                if self.kind == "significance"
                else np.sign(spread) * np.sqrt(np.abs(spread, dtype=float))
            )
        bad, outside = (
            None if flags is None else flags != 0,
            None if selected is None else ~selected,
        )
        is_moment = self.view.startswith("moment")
        if outside is not None and not is_moment:
            bad = outside if bad is None else bad | outside
        if weights is not None and self.view != "map":
            # A cube's weights give no noise level, only where nothing was seen.
            bad, weights = ~(weights > 0) if bad is None else bad | ~(weights > 0), None
        image = NDData(
            values,
            uncertainty=uncertainty,
            mask=bad,
            wcs=self.wcs,
            unit=self.units[0],
            meta=dict(self.data.meta),
        )
        if self.view == "map":
            return image, weights
        from astropy_deltavar.cubes import channel_map, moment_map

        return moment_map(image, int(self.view[-1]), mask=outside) if is_moment else channel_map(
            image, self.channel
        ), None

    def analysis(self, image: NDData, weights: np.ndarray | None) -> DeltaVariance:
        """Return the analysis of what `image` gave."""
        return DeltaVariance(image, weights=weights, **self.options)


def _check_attribute(role: str, attribute: Any, data: Any, collection: Any) -> None:
    owner = attribute.parent
    if owner not in collection or not any(attribute is other for other in owner.components):
        raise ValueError(f"the {role} has been removed; choose another")
    if owner.shape != data.shape:
        raise ValueError(f"the {role} has shape {owner.shape}, but the map has {data.shape}")
    if (kind := owner.get_kind(attribute)) != "numerical":
        raise ValueError(f"the {role} is {kind}, not numerical; choose another")


def _unit(attribute: Any) -> u.UnitBase:
    text = attribute and attribute.parent.get_component(attribute).units
    unit = parse_unit(str(text or ""))
    return u.one if unit is None else unit


def _distance(text: Any) -> u.Quantity | None:
    if text is None or not str(text).strip():
        return None
    try:
        distance = u.Quantity(text)
        distance.to(u.pc)
    except (TypeError, ValueError):
        raise ValueError("the distance is not a length such as 250 pc") from None
    return distance

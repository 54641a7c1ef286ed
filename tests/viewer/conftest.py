import glue.config
import pytest
from glue.core import Data
from glue.core.roi import CircularROI
from glue.core.subset import RoiSubsetState

from astropy_deltavar import DeltaVariance
from tests.helpers import cloud, sky_wcs

IMAGE = cloud(96)


def make_map(label="map", image=IMAGE, unit="K", arcsec=10, **others):
    data = Data(label=label, coords=arcsec and sky_wcs(arcsec, 96), flux=image, **others)
    data.get_component("flux").units = unit
    return data


def disc(data, x=48, y=48, radius=30.5):
    rows, columns = data.pixel_component_ids[-2:]
    return RoiSubsetState(columns, rows, CircularROI(x, y, radius))


def legend(viewer):
    return [text.get_text() for text in viewer.axes.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def _own_glue_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(glue.config, "CFG_DIR", str(tmp_path / "glue"))


class FrontEnd:
    def __init__(self, name):
        self.name = name
        if name == "qt":
            from glue_qt.app import GlueApplication as Application

            from glue_deltavar.qt import DeltaVarianceViewer
        else:
            from glue_jupyter import JupyterApplication as Application

            from glue_deltavar.jupyter import DeltaVarianceViewer
        self.app, self._viewer_class = Application(), DeltaVarianceViewer
        self.collection = self.app.data_collection

    def view(self, *datasets):
        self.collection.extend([data for data in datasets if data not in self.collection])
        self.viewer = self.app.new_data_viewer(
            self._viewer_class, **{} if self.name == "qt" else {"show": False}
        )
        for data in datasets:
            self.viewer.add_data(data)
        self.viewer.wait(60)
        return self.viewer

    def select(self, state, label="part"):
        group = self.collection.new_subset_group(label, state)
        self.viewer.wait(60)
        return group

    def operate(self, name, value):
        """Work a control of the options panel as a user would."""
        if self.name == "jupyter":
            widget = self.viewer.viewer_options.controls[name]
            setattr(widget, "label" if hasattr(widget, "options") else "value", value)
        elif hasattr(widget := self.viewer.options.controls[name], "findText"):
            assert widget.findText(value) >= 0
            widget.setCurrentText(value)
        elif isinstance(value, bool):
            widget.setChecked(value)
        else:
            widget.setText(value)
            widget.editingFinished.emit()
        self.viewer.wait(60)

    @property
    def notes(self):
        if self.name == "qt":
            return self.viewer.options.notes.toPlainText()
        return self.viewer.viewer_options.notes.value

    def close(self):
        self.app.close() if self.name == "qt" else self.viewer.close()


@pytest.fixture(params=["qt", "jupyter"])
def front(request):
    if request.param == "qt":
        request.getfixturevalue("qt")
    front = FrontEnd(request.param)
    yield front
    front.close()


@pytest.fixture
def desktop(qt):
    front = FrontEnd("qt")
    front.app.resize(1300, 800)
    front.app.show()
    yield front
    front.close()


@pytest.fixture
def computed(monkeypatch):
    """Lists the number of valid pixels of each spectrum that is computed."""
    counts, spectrum = [], DeltaVariance.spectrum

    def counting(analysis, *arguments, **options):
        counts.append(int((analysis.weights > 0).sum()))
        return spectrum(analysis, *arguments, **options)

    monkeypatch.setattr(DeltaVariance, "spectrum", counting)
    return counts

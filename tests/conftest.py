from pathlib import Path

import pytest

SURVEY_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def survey_data():
    """The folder of public survey maps, which is not part of the repository."""
    if not SURVEY_DATA.is_dir():
        pytest.skip("the public survey maps are not in ../shared/data")
    return SURVEY_DATA

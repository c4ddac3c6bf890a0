import base64
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from support.random_fields import survey
from ttkriging.core import Model, cross_validate, fit
from ttkriging.core.report import model_report

MODEL = Model.single("exponential", 1, 0.4, 0.1)
SITES, VALUES = survey(MODEL, 80)


@pytest.fixture
def no_matplotlib(monkeypatch):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)


def report(sites, values, model, **options):
    checked = cross_validate(sites, values, getattr(model, "model", model))
    return model_report(sites, values, model, validation=checked, **options)


def test_figures_are_embedded_and_the_same_from_concurrent_threads():
    pytest.importorskip("matplotlib")
    with ThreadPoolExecutor(2) as pool:
        pages = list(pool.map(lambda _: report(SITES, VALUES, MODEL, unit="$\\bad$"), range(2)))
    assert pages[0] == pages[1]
    images = re.findall(r'(?:src|href)="([^"]*)"', pages[0])
    assert [base64.b64decode(image.split(",")[1])[1:4] for image in images] == [b"PNG"] * 3


@pytest.mark.usefixtures("no_matplotlib")
def test_without_matplotlib_the_tables_remain():
    fitted = fit(SITES, VALUES)
    page = report(SITES, VALUES, fitted)
    assert "<img" not in page
    assert "Install matplotlib" in page
    assert page.count("<details open>") == 5
    assert f">{cross_validate(SITES, VALUES, fitted.model).rmse:.4g}</td>" in page
    assert all(f"<td>{candidate.name}</td>" in page for candidate in fitted.candidates)


@pytest.mark.usefixtures("no_matplotlib")
def test_user_text_stays_text():
    text = '"><script>é&'
    page = report(SITES, VALUES, MODEL, title=text, unit=text, facts={text: text}, warnings=[text])
    assert "<script" not in page
    assert page.count("&quot;&gt;&lt;script&gt;é&amp;") == 7


@pytest.mark.usefixtures("no_matplotlib")
@pytest.mark.parametrize(
    ("scale", "message"), [(1, None), (3, "variance is too small"), (0.3, "wider than they need")]
)
def test_a_wrong_variance_is_explained(scale, message):
    page = report(SITES, scale * VALUES, MODEL)
    assert message in page if message else 'class="warning"' not in page


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("sites", "values"),
    [
        (SITES[:35], np.ones(35)),
        (SITES[:2], VALUES[:2]),
        (SITES[:10, :1], VALUES[:10]),
        (np.tile(np.eye(3), (3, 1)), VALUES[:9]),
    ],
)
def test_awkward_data_still_give_a_report(sites, values):
    page = report(sites, values, fit(sites, values))
    assert 'class="warning"' in page
    assert ">nan<" not in page

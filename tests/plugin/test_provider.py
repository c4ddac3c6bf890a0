"""What the toolbox shows, and what keeps it loading."""

import html
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

from support.commands import ROOT, SAMPLE
from support.qgis_door import Log, run
from support.reference_page import reference_page
from ttkriging.core.jobs._catalog import NAMES
from ttkriging.plugin import _requirements, _translation

WITHOUT_SCIPY = """
import os, sys
sys.modules["scipy"] = None
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
app = QgsApplication([], False, sys.argv[2])
before = set(sys.modules)
import ttkriging
plugin = ttkriging.classFactory(None)
plugin.initGui()
provider = app.processingRegistry().providerById("ttkriging")
print(len(provider.algorithms()), "numpy" in set(sys.modules) - before)
print(provider.warningMessage())
log = QgsProcessingFeedback()
values = {"INPUT": sys.argv[1], "FIELD": "moisture", "OUTPUT": "TEMPORARY_OUTPUT"}
_, ok = provider.algorithm("krige").run(values, QgsProcessingContext(), log)
print(ok, log.textLog().strip())
plugin.unload()
print(app.processingRegistry().providerById("ttkriging"), flush=True)
os._exit(0)
"""


def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"ttkriging:{name}")


@pytest.mark.parametrize("name", NAMES)
def test_everything_has_help_and_choices_are_names(name):
    made = algorithm(name)
    declared = made.provider().algorithm(name).declaration
    assert made.shortHelpString()
    assert len(made.parameterDefinitions()) == len(declared.parameters) + len(declared.outputs)
    assert len(made.outputDefinitions()) == len(declared.outputs) + len(declared.results)
    for parameter in made.parameterDefinitions():
        assert parameter.help().endswith("."), parameter.name()
        assert parameter.type() != "enum" or parameter.usesStaticStrings()


def test_first_view_of_krige_is_for_beginners():
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    krige = algorithm("krige")
    shown = [p.name() for p in krige.parameterDefinitions() if not p.flags() & advanced]
    inputs = ["INPUT", "FIELD", "MODEL", "CELL_SIZE", "EXTENT", "MASK", "CLIP"]
    assert shown == [*inputs, "OUTPUT", "VARIANCE", "REPORT"]


def test_reference_page_is_current():
    page, text = ROOT / "docs/reference/algorithms.md", reference_page(list(map(algorithm, NAMES)))
    if os.environ.get("UPDATE_REFERENCE"):
        page.write_text(text, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == text, "run: UPDATE_REFERENCE=1 scripts/test"


def test_loads_without_scipy_and_says_how_to_get_it(tmp_path):
    command = [sys.executable, "-c", WITHOUT_SCIPY, str(SAMPLE), str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    loaded, warning, refusal, unloaded = done.stdout.splitlines()
    assert loaded == f"{len(NAMES)} False"
    assert "scipy, which is missing" in warning
    assert _requirements.scipy_advice() in warning
    assert refusal == f"False {warning}"
    assert unloaded == "None"


@pytest.mark.parametrize(
    ("platform", "sign", "advice"),
    [
        ("win32", "", "OSGeo4W Setup"),
        ("darwin", "", "QGIS for macOS"),
        ("win32", "conda-meta", "conda install -c conda-forge scipy"),
        ("linux", "dnf", "sudo dnf install python3-scipy"),
        ("linux", "flatpak", "flatpak run --command=pip3 org.qgis.qgis install --user scipy"),
        ("linux", "", "python3 -m pip install --user scipy"),
    ],
)
def test_advice_suits_the_system(monkeypatch, tmp_path, platform, sign, advice):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("FLATPAK_ID", raising=False)
    if sign == "flatpak":
        monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    elif sign == "conda-meta":
        (tmp_path / sign).mkdir()
    elif sign:
        (tmp_path / sign).touch(0o755)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        found = _requirements.scipy_advice()
    assert advice in found


class Shouting(QTranslator):
    def isEmpty(self):
        return False

    def translate(self, context, text, *_):
        return text.upper() if context == "ttkriging" else None


@pytest.mark.parametrize("name", NAMES)
def test_every_string_of_a_dialog_goes_through_qts_translator(name):
    translator = Shouting()
    QCoreApplication.installTranslator(translator)
    try:
        made = algorithm(name)
        texts = [made.displayName(), made.group(), made.shortHelpString()]
    finally:
        QCoreApplication.removeTranslator(translator)
    texts += [text for p in made.parameterDefinitions() for text in (p.description(), p.help())]
    texts += [output.description() for output in made.outputDefinitions()]
    assert [text for text in texts if not html.unescape(text).isupper()] == []


class Dictionary(QTranslator):
    """Translates as a .qm file would: only whole phrases of the source file."""

    def __init__(self, entries):
        super().__init__()
        source = ElementTree.fromstring(subprocess.check_output(ROOT / "scripts" / "translation"))
        assert set(entries) <= {element.text for element in source.iter("source")}
        self.entries = entries

    def isEmpty(self):
        return False

    def translate(self, context, text, *_):
        return self.entries.get(text)


def test_messages_from_core_are_translated_with_their_values(monkeypatch, probes):
    translator = Dictionary(
        {
            "{name} must be {rule}, not {number:.12g}.": "Nicht {number}: {name} muss {rule} sein.",
            "above {above:,}": "über {above}",
        }
    )
    monkeypatch.setattr(_translation, "_installed", [translator])
    QCoreApplication.installTranslator(translator)
    try:
        with pytest.raises(QgsProcessingException, match=r"^Nicht -5: RANGE muss über 0 sein\.$"):
            run("krige", INPUT=probes, FIELD="z", RANGE=-5, OUTPUT="TEMPORARY_OUTPUT")
    finally:
        _translation.remove_translator()


def test_desktop_messages_give_the_dialogs_labels(monkeypatch, probes):
    monkeypatch.setattr("qgis.utils.iface", object())
    made, log = algorithm("krige"), Log()
    values = {"INPUT": probes, "FIELD": "z", "OUTPUT": "TEMPORARY_OUTPUT"}
    made.run({**values, "CELL_SIZE": 0}, QgsProcessingContext(), log)
    assert log.lines == [
        "CELL_SIZE must be above 0, not 0. (In the dialog: CELL_SIZE = Cell size.)"
    ]

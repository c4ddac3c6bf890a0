"""Messages are marked for translation, and their places match their values."""

import ast
import pickle
import re
import runpy

from hypothesis import given
from hypothesis import strategies as st

from support.commands import ROOT
from ttkriging.core import KrigingError
from ttkriging.core._message import Message, translated

CALLS = list(runpy.run_path(str(ROOT / "scripts" / "phrases.py"))["marked_calls"]())
# Only Python reaches these, and the report is in English.
UNTRANSLATED = {"tensor", "lowrank", "report"}
GERMAN = {"{name} must be {rule}.": "{rule} muss {name} sein.", "above {low:,}": "über {low}"}


def german(text):
    return translated(text, lambda source: GERMAN.get(source, source))


def test_no_message_is_filled_in_before_it_is_marked():
    wrong = [
        f"{path}:{call.lineno}"
        for path, call in CALLS
        if isinstance(call.args[0], ast.JoinedStr) and not UNTRANSLATED & set(path.parts)
    ]
    assert len(CALLS) > 500
    assert not wrong, "\n".join(wrong)


def test_each_place_has_a_value_and_each_value_a_place():
    wrong = [
        f"{path}:{call.lineno}"
        for path, call in CALLS
        if isinstance(source := getattr(call.args[0], "value", None), str)
        and getattr(call.func, "id", "") != "tr"
        and set(re.findall(r"\{(\w+)", source.replace("{{", ""))) != {k.arg for k in call.keywords}
    ]
    assert not wrong, "\n".join(wrong)


def test_parts_are_translated_and_may_change_places():
    error = KrigingError(
        "{name} must be {rule}.", name="RANGE", rule=Message("above {low:,}", low=1e3)
    )
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert str(copy) == "RANGE must be above 1,000.0."
        wrapped = "Fold 2: " + Message("{error} Sorry.", error=copy)
        assert german(wrapped) == "Fold 2: über 1,000.0 muss RANGE sein. Sorry."


@given(st.text() | st.sampled_from([*GERMAN, "{rule}", "{0.__class__}"]))
def test_users_text_stays_as_it_is(name):
    message = Message("{name} must be {rule}.", name=name, rule="{{x}}")
    assert message == f"{name} must be {{{{x}}}}."
    assert german(message) == f"{{{{x}}}} muss {name} sein."
    assert str(KrigingError(name)) == name

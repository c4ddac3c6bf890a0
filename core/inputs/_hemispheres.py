"""The words for north, south, east and west in cells, headers and columns of their own."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ._spelling import angle, is_number, words

LONGITUDE, LATITUDE = 0, 1
# O is Oeste, Ouest or Ovest, and also Ost or Oost.
UNSETTLED = 2

_SIDES = tuple(
    {word: side for side, spellings in sides.items() for word in spellings.split()}
    for sides in (
        {
            1: "e l east eastern este leste est ost ostlich ostliche oost ol "
            "вд восточная 东经 東経",
            -1: "w west western oeste ouest ovest westlich westliche wl зд западная 西经 西経",
            UNSETTLED: "o",
        },
        {
            1: "n north northern norte nord noord nordlich nordliche nb сш северная 北纬 北緯",
            -1: "s z south southern sur sul sud sued zuid sudlich sudliche zb юш южная 南纬 南緯",
        },
    )
)
HEMISPHERE_WORDS = frozenset(word for sides in _SIDES for word in sides)

# Words that give away a header's language. Latitude and longitude are the same in too many.
_ROMANCE = frozenset(
    [
        "latitud",
        "longitud",
        "latitudine",
        "longitudine",
        "coordenada",
        "coordenadas",
        "coordonnee",
        "coordonnees",
        "muestra",
        "amostra",
        "campione",
        "echantillon",
        "punto",
        "ponto",
        "fecha",
        "profundidad",
        "profundidade",
        "profondeur",
        "profondita",
        "humedad",
        "umidade",
        "humidade",
        "humidite",
        "umidita",
        "valor",
        "valeur",
        "valore",
        "teneur",
        "teor",
        "estacion",
        "estacao",
        "stazione",
        "arcilla",
        "argila",
        "argile",
        "argilla",
        "suelo",
        "solo",
        "suolo",
        "sitio",
        "pozo",
        "poco",
        "puits",
        "parcela",
        "parcelle",
        "rendimiento",
        "rendement",
        "produtividade",
        "chuva",
        "lluvia",
        "pluie",
        "pioggia",
        "grados",
        "graus",
        "degres",
        "gradi",
    ]
)
_GERMANIC = frozenset(
    [
        "lange",
        "laenge",
        "langengrad",
        "laengengrad",
        "breite",
        "breitengrad",
        "lengtegraad",
        "breedtegraad",
        "lengte",
        "breedte",
        "tiefe",
        "diepte",
        "feuchte",
        "bodenfeuchte",
        "wert",
        "messwert",
        "waarde",
        "messpunkt",
        "messstelle",
        "punkt",
        "meetpunt",
        "standort",
        "hohe",
        "hoehe",
        "ertrag",
        "koordinate",
        "koordinaten",
        "niederschlag",
        "gehalt",
        "probennummer",
    ]
)
_WORD = r"[^\W\d_][^\W\d_.]*\.?(?: ?[^\W\d_]\.)?"
_LETTERED = re.compile(rf"(?:({_WORD})[ :]*)?([-+]?\d.*?)(?:[ ,]*\(?({_WORD})\)?)?")
_ENDS_IN_SECONDS = re.compile(r"m ?[\d.,]+ ?s$")
# The s of a possessive, and that of degrees, minutes and seconds.
_NO_SOUTH = re.compile(r"(?<=\w\w)['’]s\b|(?<![a-z])m+[\W_]*s(?![a-z])", re.IGNORECASE)
_SIGN_RULE = re.compile(r"neg\w*|minus|signed")


def split_hemisphere(text: str, axis: int) -> tuple[int, str]:
    """'97.3 W' as -1 and '97.3'. A text with no hemisphere of this axis stays whole, with 0."""
    match = _LETTERED.fullmatch(text)
    if not match:
        return 0, text
    before, rest, after = match.groups("")
    if _ENDS_IN_SECONDS.search(text):
        rest, after = f"{rest}s", ""
    elif after[:1] == "s" and len(after) > 1 and _ENDS_IN_SECONDS.search(f"{rest}s"):
        rest, after = f"{rest}s", after[1:]
    side = _SIDES[axis].get("".join(words(before + after)), 0)
    signed = rest[0] == "-" and side != 1  # -97 W could be read either way
    if not side or (before and after) or signed or not (is_number(rest) or angle(rest) is not None):
        return 0, text
    return side, rest


def side_of_cell(text: str, axis: int) -> int:
    """The hemisphere in a cell that holds nothing else, such as 'W', 'South' or 'SW'; else 0."""
    word = "".join(words(text))
    if re.fullmatch("[ns][ewo]", word):
        word = word[1 - axis]
    return _SIDES[axis].get(word, 0)


def side_of_header(header: str, axis: int, other: str = "") -> int:
    """The hemisphere that a header gives to positive numbers, or 0 if it gives none.

    A last s makes a plural, as in 'lats' and 'degrees'. It is south only as a word of its own, or
    if the `other` coordinate's header is written alike, as 'LONGW' is beside 'LATS'.
    """
    text = re.sub(r"(?<=\b\w)\. ?(?=\w\b)", "", _NO_SOUTH.sub(" ", header))
    text = re.sub(r"(?i)(deg(?:rees?)?|lon|long|lat)(?=[new]\b)", r"\1 ", text)
    for stem, partner in (("lat", "long?"), ("deg", "deg")):
        if re.search(rf"(?i){partner}[ew]\b", other):
            text = re.sub(rf"(?i)({stem})(?=s\b)", r"\1 ", text)
    # No longitude is south, so an s in both, as in 'lat(s)' and 'lon(s)', means something else.
    shared = {"s"} & set(words(_NO_SOUTH.sub(" ", other)))
    found = [word for word in words(text) if word not in shared]
    sides = [_SIDES[axis][word] for word in found if word in _SIDES[axis]]
    # Y and Z name axes too, L stands in L93, and "est" is short for estimated.
    weak = {"z", "l", "est"} & set(found)
    if not sides or (weak and not re.search(r"°|\(|\[", text)):
        return 0
    rule = [word for word in found if word in _SIDES[axis] or word.startswith(("pos", "neg"))]
    if len(set(sides)) > 1:  # "+W/-E" and "west positive, east negative" are a convention
        plus = re.search(r"\+ ?([^\W\d_]+)", text) if re.search(r"[(\[ ]\+\w", text) else None
        plus = plus or re.search(r"([^\W\d_]+) ?=? ?\+", text)
        if plus:
            return side_of_cell(plus[1], axis)
        positive = [index for index, word in enumerate(rule) if word.startswith("pos")]
        return _SIDES[axis].get(rule[positive[0] ^ 1], 0) if positive and len(rule) == 4 else 0
    negative = any(map(_SIGN_RULE.fullmatch, found)) or re.search(
        r"[(\[ ]-\w+|\w ?=? ?-[)\]]", text
    )
    return 0 if negative else sides[0]


def side_of_o(names: Iterable[str]) -> int:
    """What O means in a table with these headers: -1 for west, 1 for east, 0 if they do not say."""
    found = {word for name in names for word in words(name)}
    return bool(found & _GERMANIC) - bool(found & _ROMANCE)

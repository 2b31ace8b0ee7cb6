"""Words, numbers and units as people and spreadsheets spell them."""

import math
import re
import unicodedata
from functools import lru_cache

from glucast.core.units import Unit

# Out-of-range readings have no unit, so they travel as infinities until the unit is settled.
LOW = -math.inf
HIGH = math.inf

_PADDING = " \t\u00a0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff'\""
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?(?:u|iu|ie|g|u/h|bpm)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*")
_MISSING = re.compile(r"[-\u2013\u2014.?]*|#?n/?a|nan|null|none|nil|\\n|undefined")
_MGDL = re.compile(r"mg[ /_.-]*(?:per[ _])?dl|mg ?%|мг/дл|毫克/分升")
_MMOL = re.compile(r"mmol(?:[ /_.-]*l)?|ммоль(?:/л)?|毫摩尔/升")
_LOW = re.compile(
    r"(?:nivel )?(?:low?|niedrig|tief|baj[oa]|bas(?:se|so|sa)?|faible|laag|lagt?|lavt?|baix[oa]"
    r"|nisk\w{1,2}|nizk\w{1,2}|matala|alacsony|dusuk|низк\w+|低)"
)
_HIGH = re.compile(
    r"(?:nivel )?(?:hi(?:gh)?|hoch|alt[oa]|haute?|elevee?|hoog|h[oø][gyj]t?|elevad[oa]"
    r"|[wv]ysok\w{1,2}|korkea|magas|yuksek|высок\w+|高)"
)
_LONGEST_VALUE = 40
_LONGEST_HEADER = 100


def fold(text: str) -> str:
    """Lower case, without accents, padding or runs of spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
        text = unicodedata.normalize("NFC", text)  # puts Korean syllables together again
    return " ".join(text.strip(_PADDING).lower().replace("\u2212", "-").split())


def header_words(text: str) -> str:
    """`GlucoseValue_mg/dL` becomes `glucose value mg dl`."""
    return _header_words(text[:_LONGEST_HEADER])


@lru_cache(maxsize=4096)
def _header_words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def is_missing(text: str) -> bool:
    return not text or _MISSING.fullmatch(fold(text)) is not None


def parse_number(text: str) -> float | None:
    """Takes a point or a comma as the decimal mark: no dose or glucose reaches a thousand."""
    match = len(text) <= _LONGEST_VALUE and _NUMBER.fullmatch(fold(text))
    if not match:
        return None
    number = float(match[1].replace(",", "."))
    return number if math.isfinite(number) else None


def parse_count(text: str) -> float | None:
    """For whole numbers, in which `1,234` can only be grouped thousands."""
    if len(text) <= _LONGEST_VALUE and (match := _GROUPED.fullmatch(fold(text))):
        return float(match[0].replace(match[1], ""))
    return parse_number(text)


def json_number(value: object) -> float | None:
    """A finite number, whether it was sent as one or as text."""
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return None


def named_unit(text: str) -> Unit | None:
    """The glucose unit that a header or a cell mentions, if it mentions just one."""
    folded = fold(text)
    mgdl, mmol = _MGDL.search(folded), _MMOL.search(folded)
    if bool(mgdl) == bool(mmol):
        return None
    return Unit.MGDL if mgdl else Unit.MMOL


def parse_glucose(text: str) -> tuple[float, Unit | None] | None:
    """A number, LOW or HIGH, with the unit if the cell itself carries one."""
    return _parse_glucose(text) if len(text) <= _LONGEST_VALUE else None


@lru_cache(maxsize=8192)
def _parse_glucose(text: str) -> tuple[float, Unit | None] | None:
    word = _MMOL.sub("", _MGDL.sub("", fold(text))).strip()
    if (number := parse_number(word)) is not None:
        return number, named_unit(text)
    if _LOW.fullmatch(word):
        return LOW, None
    if _HIGH.fullmatch(word):
        return HIGH, None
    # Only a sensor's own limits mean out of range: "<180" says nothing about a low.
    limit = parse_number(word.lstrip("<>=\u2264\u2265 ")) or 0
    if word.startswith(("<", "\u2264")) and (2 <= limit <= 2.8 or 20 <= limit <= 50):
        return LOW, None
    if word.startswith((">", "\u2265")) and (22 <= limit <= 34 or limit >= 400):
        return HIGH, None
    return None

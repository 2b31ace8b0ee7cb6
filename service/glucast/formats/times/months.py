"""Month names and their abbreviations, as whole words: `marraskuuta` is not March."""

# ruff: noqa: RUF001

import re

from glucast.formats.cells import fold
from glucast.formats.export import FormatError

_FINNISH = r"(?:k|kuu|kuuta)?"
# A word that goes on from a long stem, as in `januara`, is that month in every language.
_NAMES = (
    r"jan(?:v|vier|n|ner|eiro)?|[ij]anuar\w*|ian|ene(?:ro)?|gen(?:naio|er)?|sty(?:czen|cznia)?"
    rf"|led(?:en|na)?|sij(?:ecanj|ecnja)?|tammi{_FINNISH}|янв(?:ар[ья])?",
    r"feb|febr\w*|febbraio|fev(?:r|rier|ereiro)?|lut(?:y|ego)?|uno(?:ra?)?"
    rf"|velj(?:ac[ae])?|helmi{_FINNISH}|фев(?:р|рал[ья])?",
    r"mar(?:ch?|s|zo?|c[ao]|cius|t|ts|tie|z?ec|et)?|maerz|mrz|mrt|maart|bre(?:zen|zna)?"
    rf"|ozu(?:jak|jka)?|maalis{_FINNISH}|мар(?:та?)?",
    r"apr|april\w*|a[bv]r(?:il)?|kwi(?:ecien|etnia)?|dub(?:en|na)?|tra(?:vanj|vnja)?"
    rf"|huhti{_FINNISH}|апр(?:ел[ья])?",
    r"ma[iy]o?|maig|maj(?:a|us)?|mei|mag(?:gio)?|kve(?:ten|tna)?|svi(?:banj|bnja)?"
    rf"|touko{_FINNISH}|ма[ия]",
    r"[ij]un(?:[aeiy]|ho|i[eoj]|ius)?|juin|giu(?:gno)?|cze(?:rwiec|rwca)?|cvn|cerv(?:en|na)"
    rf"|lip(?:anj|nja)|kesa{_FINNISH}|июн[ья]?",
    r"[ij]ul(?:[aiy]|ho|i[eoj]|ius|iol)?|juil(?:let)?|lug(?:lio)?|lip(?:iec|ca)|cvc|cerven(?:ec|ce)"
    rf"|srp(?:anj|nja)|heina{_FINNISH}|июл[ья]?",
    r"a[uv]g(?:us\w+)?|aout?|ago(?:sto?)?|sie(?:rpien|rpnia)?|srp(?:en|na)|kol(?:ovoza?)?"
    rf"|elo{_FINNISH}|авг(?:уста?)?",
    r"sz?ept?|sett?|sz?ep?tt?i?emb\w+|wrz(?:esien|esnia)?|zari?"
    rf"|ruj(?:an|na)?|syys{_FINNISH}|сен(?:т|тябр[ья])?",
    r"o[ckt]t|out|o[cktu]t[ou]m?b\w+|paz(?:dziernika?)?|rij(?:en|na)?"
    rf"|loka{_FINNISH}|окт(?:ябр[ья])?",
    r"nov|nov?i?emb\w+|listopadu|stu(?:deni|denoga?)?"
    rf"|marras{_FINNISH}|ноя(?:б|бр[ья])?",
    r"de[csz]|dic|d[ei][csz]i?emb\w+|gru(?:dzien|dnia)?"
    rf"|pro(?:sinec|since|sinac|sinca)?|joulu{_FINNISH}|дек(?:абр[ья])?",
)  # fmt: skip
_MONTHS = [re.compile(names) for names in _NAMES]
# Each is a month earlier in Croatian than in Polish or Czech.
_TWO_MONTHS = re.compile(r"\d\W*(lis|lip|srp|listopada?)\W*\d")


def month_number(word: str, date_text: str) -> int | None:
    """Both arguments are folded."""
    if word == "listopada":
        # Croatian puts a point after the day and after the year, Polish after neither.
        if re.search(r"\d\. ?listopada \d{4}\.", date_text):
            return 10
        return 11 if re.search(r"\d listopada", date_text) else None
    return next((n for n, names in enumerate(_MONTHS, 1) if names.fullmatch(word)), None)


def refuse_ambiguous_month(unreadable_time: str) -> None:
    if found := _TWO_MONTHS.search(fold(unreadable_time[:100])):
        raise FormatError(
            f"the month `{found[1]}` is not the same in Croatian as in Polish or Czech; "
            "write the months as numbers"
        )

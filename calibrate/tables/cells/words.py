"""The words that tables use, in English, French, Portuguese and Spanish, and how names are compared."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

UNIT_WORDS = {
    "year": {"year", "years", "yr", "yyyy", "annee", "an", "ano", "anio", "fy", "efy"},
    "half-year": {"half", "semester", "semestre"},
    "quarter": {"quarter", "qtr", "trimestre", "trim"},
    "month": {"month", "mon", "mois", "mes"},
    "fortnight": {"fortnight", "biweek"},
    "week": {"week", "wk", "ww", "yw", "ew", "semaine", "sem", "semana", "se"},
    "day": {"day", "dd", "jour", "dia"},
}
TIME_WORDS = {"date", "time", "period", "periode", "periodo", "fecha", "data", "pe", "t", "periodcode"}
TIME_WORDS = TIME_WORDS.union(*UNIT_WORDS.values())
START_WORDS = {"start", "starting", "begin", "beginning", "commencing", "from", "debut", "inicio", "desde", "ini"}
END_WORDS = {"end", "ending", "ended", "until", "fin", "fim", "hasta"}
FISCAL_WORDS = {"fiscal", "fiscale", "financial", "fy", "efy"}
# Words that can stand beside "week" in the name of a time column, as "cases" cannot.
QUALIFIERS = {"epi", "iso", "mmwr", "cdc", "no", "num", "number", "name", "of", "the", "de", "report", "reporting"}
QUALIFIERS |= {"epidemiological", "epidemiologique", "epidemiologica", "calendar", "id", "onset"}
QUALIFIERS |= START_WORDS | END_WORDS | FISCAL_WORDS
PLURALS = {f"{unit}s": unit for unit in ("quarter", "month", "week", "day", "date", "semaine", "semana", "jour", "dia")}
PLURALS["meses"] = "mes"
# The shortest words would be found inside too many others.
JOINED_WORDS = {word for word in TIME_WORDS | QUALIFIERS if len(word) > 2 and word != "mon"}
JOINED_WORDS |= {"of", "no", "id", "yr", "wk", "ww"}
BOOKKEEPING_WORDS = {"modified", "updated", "lastupdated", "created", "exported", "id", "code", "uid"}
WHOLE_WORDS = {"total", "population", "pop", "poblacion", "populacao", "n", "all"}
MISSING_MARKS = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "unknown", "no data", "not available", "<na>"),
    *("not reported", "not applicable", "nr", "nd", "n/d", "n.d.", "s/d", "sd", "s/i", "sin datos", "sem dados"),
    *("manquant", "non disponible", "-", "--", "---", ".", "..", "...", "?", ":", "*", "\\n"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
}
TOTAL = re.compile(r"\b(?:(?:sub|sous)?-?tota(?:l|ls|ux|les|is)|sum|somme|soma|suma|average|mean|moyenne)\b|^all\b")
NOTE = re.compile(
    r"[#*†‡^©]|(?:data )?(?:sources?|notes?|notas?|fonte|fuente) ?\d? ?(?:[:.-]|$)|nb ?:"
    r"|(?:exported|generated|printed|downloaded|updated)\b"
)
PUNCTUATION = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("’‘ʼ`´", "'") | {"．": ".", "，": ","})


def casual(text: str) -> str:
    """Text without its letter case, stray spaces and typographic punctuation."""
    return " ".join(unicodedata.normalize("NFC", text).translate(PUNCTUATION).casefold().split())


def folded(text: str) -> str:
    """As `casual`, and without accents."""
    if text.isascii():
        return " ".join(text.lower().split())
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", casual(text)) if not unicodedata.combining(letter)
    )


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def taken_apart(words: Iterable[str], vocabulary: Iterable[str]) -> set[str]:
    """The words, with each that is wholly made of the vocabulary, as 'weekofyear' is, in its parts."""
    pattern = "|".join(sorted(vocabulary, key=lambda word: (-len(word), word)))

    def parts(word: str) -> list[str]:
        found = re.findall(pattern, word)
        return found if "".join(found) == word else [word]

    return {part for word in words for part in parts(word)}


@lru_cache(maxsize=1 << 16)
def time_words(name: str) -> frozenset[str]:
    """The words of a heading. A plural counts as its unit only where all the words are of time."""
    words = taken_apart(words_of(name), JOINED_WORDS)
    singular = {PLURALS.get(word, word) for word in words}
    return frozenset(singular if singular <= TIME_WORDS | QUALIFIERS else words)


def is_time_name(name: str) -> bool:
    words = time_words(name)
    return bool(words & TIME_WORDS) and words <= TIME_WORDS | QUALIFIERS


def unit_named(name: str) -> str | None:
    """The shortest calendar unit that a column's name mentions."""
    if folded(name) == "mm":  # within a longer name, it is millimetres
        return "month"
    units = [unit for unit in reversed(UNIT_WORDS) if time_words(name) & UNIT_WORDS[unit]]
    if units in (["day", "week"], ["day", "year"]):  # these are no day of a month
        return None
    return next(iter(units), None)


def edge_named(name: str) -> str | None:
    """Which end of its period a column's name says that it holds."""
    words = time_words(name)
    if words & END_WORDS or words - TIME_WORDS in ({"to"}, {"w", "e"}):
        return "end"
    return "start" if words & START_WORDS else None


def is_missing(text: str) -> bool:
    return folded(text) in MISSING_MARKS

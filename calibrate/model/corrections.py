"""What was probably meant by text that is not an expression: LaTeX, or products without their signs.

A correction is only ever offered. It is never used, since `SI` or `a/2b` can be read in more than one way.
"""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

LONGEST_CORRECTED = 400  # characters
# In TOML or Python, the start of \beta, \alpha, \varphi, \frac, \tau, \theta and \rho is read as a control character.
ESCAPED = re.compile(r"\x08|\a(?=lpha)|\v(?=ar)|\f(?=rac)|\t(?=(au|heta|imes)(\b|_))|\r(?=(ho|ight)(\b|_))")
LETTERS = {"\a": "a", "\b": "b", "\v": "v", "\f": "f", "\t": "t", "\r": "r"}
LATEX = re.compile(r"\\[A-Za-z(\[]|[_^]\{|\$|&\s*=")
GROUP = r"\s*\{([^{}]*)\}"
PIECE = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\[[^\[\]]*\]|\s+|.")


def with_backslashes(text: str) -> str:
    return ESCAPED.sub(lambda found: "\\" + LETTERS[found[0]], text)


def without_latex(text: str) -> str:
    text = re.sub(
        r"\\(?:begin|end|label|tag)\{[^{}]*\}|\\(?:left|right|[bB]igg?[lr]?|nonumber)\b|\\[\\()\[\]]|[$&]", "", text
    )
    text = re.sub(r" ?\\(?:cdot|times)(?![A-Za-z]) ?", "*", re.sub(r"\\[,;:! ]|\\q?quad", " ", text))
    text = re.sub(r"\\(?!(?:[dt]?frac|dot|mathrm|text|sqrt)\b)(?:var)?([A-Za-z]+)", r" \1", text)
    before = ""
    while before != text:  # from the innermost braces outwards
        before = text
        text = re.sub(rf"\\(?:mathrm|text){GROUP}", r"\1", text)
        text = re.sub(r"_\s*\{([\w\s,]*)\}", lambda found: "_" + re.sub(r"\W", "", found[1]) + " ", text)
        text = re.sub(rf"\\dot{GROUP}", r"\1'", text)
        text = re.sub(rf"\\sqrt{GROUP}", r" sqrt(\1)", text)
        text = re.sub(rf"\^{GROUP}", lambda found: f"^{_enclosed(found[1])} ", text)
        text = re.sub(
            rf"\\[dt]?frac{GROUP}{GROUP}", lambda found: f" {_enclosed(found[1])}/{_enclosed(found[2])} ", text
        )
    text = re.sub(r"\s+(?=[)'/^,])|(?<=[(_/*])\s+", "", text.replace("{", "(").replace("}", ")"))
    text = " ".join(re.sub(r"(?<=\w) \(([t0])\)", r"(\1)", text).split())
    return re.sub(r"(^|= ?|\()- ", r"\1-", text)


def _enclosed(text: str) -> str:
    text = text.strip()
    return text if re.fullmatch(r"d ?\w+ ?(\(t\))?|[\w.]+", text) else f"({text})"


def corrected(text: str, names: Collection[str], functions: Collection[str]) -> str:
    """`text` without LaTeX, and with * wherever two values meet. It may still be no expression."""
    if len(text) > LONGEST_CORRECTED:
        return text
    text = with_backslashes(text)
    pieces = PIECE.findall(without_latex(text) if LATEX.search(text) else text)
    found: list[str] = []
    for piece in pieces:
        last = next((each for each in reversed(found) if not each.isspace()), "")
        parts = [piece] if piece in functions or not piece[0].isalpha() else _split(piece, names) or [piece]
        if piece[0].isdigit() and last[:1].isdigit():
            return text  # 10 000 is no product
        if re.search(r"[\w)\]]$", last) and last not in functions and re.match(r"[\w(]|\.[0-9]", piece):
            touching = not found[-1].isspace()
            found[len(found) - (not touching) :] = ["\0" if touching else "*"]
        found.append("\0".join(parts))
    # What is written as one word below a line is all below it.
    return re.sub(r"(?<=/)\s*([\w.]+(?:\0\w+)+)", r"(\1)", "".join(found)).replace("\0", "*")


def _split(word: str, names: Collection[str]) -> list[str]:
    """The fewest names that spell `word`, where a Greek letter and its name stand for each other."""
    best: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        spellings = [
            [*before, name] for start, before in best.items() if (name := _known(word[start:end], names)) is not None
        ]
        if spellings:
            best[end] = min(spellings, key=len)
    return best.get(len(word), [])


def _known(word: str, names: Collection[str]) -> str | None:
    letter, line, subscript = word.partition("_")
    others = [letter]
    if len(letter) == 1 and (name := unicodedata.name(letter, "").replace("LAMDA", "LAMBDA")).startswith("GREEK"):
        others.append(name.split()[-1].title() if letter.isupper() else name.split()[-1].lower())
    elif len(letter) > 1:
        case = "CAPITAL" if letter[0].isupper() else "SMALL"
        with suppress(KeyError):
            others.append(unicodedata.lookup(f"GREEK {case} LETTER {letter.upper().replace('LAMBDA', 'LAMDA')}"))
    spellings = (each + joint + subscript for joint in (line, "") for each in others)
    return next((each for each in spellings if each in names or each in ("t", "pi")), None)

"""Any text as LaTeX that pdflatex sets without a package."""

from __future__ import annotations

import math
import re
import unicodedata

# A character that has no command here is left to a document that knows it, as one in XeLaTeX or
# with Cyrillic fonts does. Any other document shows its code point, and still compiles.
FALLBACK = r"\lpinfchar"
DEFINE_FALLBACK = (
    r"\def\lpinfchar#1#2{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}%"
)

# Each entry is a character followed by the name of its command.
_MATH = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu µmu
    νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta
    ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ≥geq ≠neq ≈approx ∼sim ±pm
    ×times ·cdot ∞infty ∂partial √surd ∑Sigma ∈in →rightarrow
"""
_TEXT = r"""
    \textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar `textasciigrave
    'textquotesingle ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright
    –textendash —textemdash …dots €texteuro £pounds °textdegree ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi
"""
# LaTeX's default font encoding lacks these, but every installation has T1.
_T1 = """
    "textquotedbl «guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright ‚quotesinglbase
    „quotedblbase ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG
"""
_COMMANDS = (
    {char: "\\" + char for char in "&%$#_{}"}
    # After a line break, a bracket or a star would be read as its argument.
    | {char: f"{{{char}}}" for char in "[]*"}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑", "ABEZHIKMNOPTXo--", strict=True))
    | {"−": "$-$", "˛": r"\UseTextAccent{T1}{\k}{~}"}
    | {entry[0]: rf"$\{entry[1:]}$" for entry in _MATH.split()}
    | {entry[0]: rf"\{entry[1:]}{{}}" for entry in _TEXT.split()}
    | {entry[0]: rf"\UseTextSymbol{{T1}}{{\{entry[1:]}}}" for entry in _T1.split()}
)
# The accents above a letter, in text and in formulas; and those below.
_ABOVE = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c"
_TEXT_ACCENTS = dict(zip(_ABOVE, "`'^~=u.\"rHv", strict=True))
_MATH_ACCENTS = dict(zip(_ABOVE, ["grave", "acute", "hat", "tilde", "bar"], strict=False))
_BELOW = {
    "\u0323": r"\d",
    "\u0326": r"\textcommabelow",
    "\u0327": r"\c",
    "\u0328": r"\UseTextAccent{T1}{\k}",
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
# A character with the accents that combine with it.
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_HYPHEN_AS_MINUS = re.compile(r"(?<![^\s(\[=])-(?=\d)")
# Widths in Computer Modern, in ems and rounded up.
_WIDTHS = {
    **dict.fromkeys("il.,:;!'[]|", 0.29),
    **dict.fromkeys(" fj-rstI()", 0.4),
    **dict.fromkeys("0123456789acegoz$*/?_", 0.51),
    **dict.fromkeys("bdhknpquvxyS", 0.57),
    **dict.fromkeys("wABCDEFGHJKLNOPQRTUVXYZ+=<>&@−", 0.79),
}
_SYMBOL_WIDTH, _CODE_POINT_WIDTH = 1.5, 5.0


def _letters(text: str) -> list[str]:
    return _LETTER.findall(unicodedata.normalize("NFC", _HYPHEN_AS_MINUS.sub("−", text)))


def _accented(code: str, accents: list[str]) -> str | None:
    """Put accents on a letter's LaTeX. On a symbol or another accent, a formula's must serve."""
    for accent in sorted(accents, key=lambda accent: accent in _BELOW):
        if accent in _BELOW:
            code = f"{_BELOW[accent]}{{{code}}}"
        elif len(code) == 1 and accent in _TEXT_ACCENTS:
            code = "\\" + _TEXT_ACCENTS[accent] + "{" + code.replace("i", r"\i") + "}"
        elif accent in _MATH_ACCENTS:
            code = rf"$\{_MATH_ACCENTS[accent]}{{\mbox{{{code}}}}}$"
        else:
            return None
    return code


def _command(letter: str) -> str:
    """Return the LaTeX for one character and its accents."""
    if letter in _COMMANDS or (letter.isascii() and letter.isprintable()):
        return _COMMANDS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents and (code := _accented(_command(base), accents)):
        return code
    if len(letter) > 1:
        return "".join(map(_command, letter))
    plain = unicodedata.normalize("NFKC", letter)
    if script := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return f"{script}{{{escape(plain)}}}"
    if fraction := re.fullmatch("([0-9]+)\u2044([0-9]+)", plain):
        return rf"$\frac{{{fraction[1]}}}{{{fraction[2]}}}$"
    point = f"{ord(letter):04X}"
    return f"{FALLBACK}{{{letter}}}{{{point}}}" if letter.isprintable() else f"{{[}}U+{point}{{]}}"


def _symbol_width(letter: str) -> float:
    code = _command(letter)
    return (code.count(FALLBACK) + code.count("U+")) * _CODE_POINT_WIDTH + _SYMBOL_WIDTH


def width(text: str) -> float:
    """Return roughly the width of a typeset text, in ems, erring on the wide side."""
    return sum(_WIDTHS.get(letter) or _symbol_width(letter) for letter in _letters(text))


def escape(text: str, room: float = math.inf) -> str:
    """Return LaTeX that shows a text. A word that is wider than `room` ems may break anywhere."""
    words = (
        (r"\allowbreak{}" if width(word) > room else "").join(map(_command, _letters(word)))
        for word in text.split()
    )
    code = re.sub(r"(?<=\w)\\textquotesingle\{\}(?=\w)", "'", " ".join(words))
    # Fonts join two hyphens into a dash, and two commas into a quotation mark.
    return re.sub(r"([-,])(?=\1)", r"\1{}", code)

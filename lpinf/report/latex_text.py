"""Any text as LaTeX that pdflatex sets without a package, and the width that it will take."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

# A character that has no command here is left to a document that knows it, as one in XeLaTeX or
# with Cyrillic fonts does. Any other document shows its code point.
FALLBACK = r"\lpinfchar"
DEFINE_FALLBACK = (
    r"\def\lpinfchar#1#2{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}%"
)


def _commands(template: str, table: str) -> dict[str, str]:
    """Read entries that are each a character and its command's name."""
    return {entry[0]: template % entry[1:] for entry in table.split()}


_MATH = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa
    λlambda μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi
    χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
    ≤leq ⩽leq ≥geq ⩾geq ≠neq ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto ≪ll ≫gg ±pm ∓mp ×times ÷div
    ·cdot ⋅cdot ∗ast ∘circ ∞infty ∂partial ∇nabla √surd ∑Sigma ∏Pi ∫smallint ∈in ∉notin ⊂subset
    ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥perp ∣mid
    →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow ⇐Leftarrow
    ⇔Leftrightarrow ℓell ⊕oplus ⊗otimes
"""
_TEXT = r"""
    \textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar `textasciigrave
    'textquotesingle ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright
    –textendash —textemdash …dots ¡textexclamdown ¿textquestiondown €texteuro £pounds ¥textyen
    ¢textcent ₩textwon ₦textnaira ₱textpeso ₫textdong ฿textbaht °textdegree ‰textperthousand §S ¶P
    †dag ‡ddag •textbullet ©copyright ®textregistered ™texttrademark ßss æae ÆAE œoe ŒOE øo ØO łl
    ŁL ıi
"""
# LaTeX's default font encoding lacks these, but every installation has T1.
_T1 = """
    "textquotedbl «guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright ‚quotesinglbase
    „quotedblbase ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG
"""
_SYMBOLS = (
    {char: "\\" + char for char in "&%$#_{}"}
    # After a line break, a bracket or a star would be read as its argument.
    | {char: f"{{{char}}}" for char in "[]*"}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑\xa0", "ABEZHIKMNOPTXo--~", strict=True))
    | {"−": "$-$", "′": "$'$", "″": "$''$", "℃": r"\textdegree{}C", "℉": r"\textdegree{}F"}
    | {"˛": r"\UseTextAccent{T1}{\k}{~}"}
    | _commands("$\\%s$", _MATH)
    | _commands("\\%s{}", _TEXT)
    | _commands("\\UseTextSymbol{T1}{\\%s}", _T1)
)
# Marks above a letter, as LaTeX calls them in text and in formulas; and marks below.
_ABOVE = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", ""),
    "\u030c": ("v", "check"),
}
_BELOW = {
    "\u0323": r"\d",
    "\u0326": r"\textcommabelow",
    "\u0327": r"\c",
    "\u0328": r"\UseTextAccent{T1}{\k}",
    "\u0331": r"\b",
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
# Widths in Computer Modern, in ems and rounded up.
_WIDTHS = {
    char: width
    for width, chars in {
        0.29: "il.,:;!'[]|",
        0.34: " fj-",
        0.40: "rstI()",
        0.45: "cez",
        0.51: '0123456789ago$*/?_{}\\"`J',
        0.57: "bdhknpquvxyS",
        0.70: "EFLPZ~^",
        0.79: "wABCDGHKNOQRTUVXY+=<>&@−",
        0.93: "mM#%",
    }.items()
    for char in chars
}
_WIDEST_SYMBOL, _CODE_WIDTH = 1.25, 5.8
# A character with the marks that combine with it.
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_APOSTROPHE = re.compile(r"(?<=\w)'(?=\w)")
_AFTER_PUNCTUATION = re.compile(r"(?<=[_.,:/(\[])")


def _accented(base: str, marks: list[str]) -> str | None:
    code = _command(base)
    if code is None or not all(mark in _ABOVE or mark in _BELOW for mark in marks):
        return None
    for in_text, in_math in (_ABOVE[mark] for mark in marks if mark in _ABOVE):
        if len(code) == 1:
            code = "\\" + in_text + "{" + {"i": r"\i", "j": r"\j"}.get(code, code) + "}"
        elif in_math:
            code = rf"$\{in_math}{{\mbox{{{code}}}}}$"
        else:
            return None
    for mark in marks:
        code = f"{_BELOW[mark]}{{{code}}}" if mark in _BELOW else code
    return code


def _command(letter: str) -> str | None:
    """Return the LaTeX for one character and its marks, if there is any."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isascii():
        return letter if letter.isprintable() else None
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks or base != letter:
        return _accented(base, marks)
    kind, plain = unicodedata.decomposition(letter), unicodedata.normalize("NFKD", letter)
    script = _SCRIPTS.get(kind.partition(" ")[0])
    if script and (code := _command(plain) if len(plain) == 1 else None):
        return f"{script}{{{code}}}"
    if fraction := re.fullmatch("([0-9]+)\u2044([0-9]+)", plain):
        return rf"$\frac{{{fraction[1]}}}{{{fraction[2]}}}$"
    return None


@lru_cache(maxsize=4096)
def _typeset(letter: str) -> tuple[str, float]:
    """Return the LaTeX for one character and its marks, and its greatest width."""
    if (code := _command(letter)) is not None:
        plain = _WIDTHS.get(unicodedata.normalize("NFD", letter)[0], _WIDEST_SYMBOL)
        return code, plain if letter.isascii() or letter == "−" else plain + 0.25
    if len(letter) > 1:
        codes, widths = zip(*map(_typeset, letter), strict=True)
        return "".join(codes), sum(widths)
    number = f"{ord(letter):04X}"
    code = (
        f"{FALLBACK}{{{letter}}}{{{number}}}" if letter.isprintable() else f"{{[}}U+{number}{{]}}"
    )
    return code, _CODE_WIDTH


def _letters(text: str) -> list[str]:
    return _LETTER.findall(unicodedata.normalize("NFC", text))


def width(text: str) -> float:
    """Return the width of a text in ems, erring on the wide side."""
    return sum(_typeset(letter)[1] for letter in _letters(" ".join(text.split())))


def _word(word: str, room: float) -> str:
    if width(word) > room and len(letters := _letters(word)) > 1:
        parts = list(filter(None, _AFTER_PUNCTUATION.split(word)))
        parts = parts if len(parts) > 1 else letters
        return r"\allowbreak{}".join(_word(part, room) for part in parts)
    pieces = (
        "".join(_typeset(letter)[0] for letter in _letters(piece))
        for piece in _APOSTROPHE.split(word)
    )
    # Fonts join two hyphens into a dash, and two commas into a quotation mark.
    return re.sub(r"([-,])(?=\1)", r"\1{}", "'".join(pieces))


def escape(text: str, room: float = float("inf")) -> str:
    """Return LaTeX that shows a text. A word that is wider than `room` ems may break."""
    return " ".join(_word(word, room) for word in text.split())

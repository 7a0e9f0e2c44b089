"""Names are data: make them plain text in each kind of output."""

import re
import unicodedata

_LATEX = {
    **{special: "\\" + special for special in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# Latin letters that pdflatex's T1 encoding has no glyph for.
_NOT_IN_T1 = "\u0126\u0127\u0138\u013f\u0140\u0149\u0166\u0167\u017f"


def terminal(text: str) -> str:
    """Show control characters, so that a name cannot move the cursor or start a new line."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text)


def latex(text: str) -> str:
    """Text for LaTeX's paragraph mode. A character that pdflatex cannot set becomes its code point."""
    return "".join(
        _LATEX.get(char, char) if ord(char) < 0x180 and char not in _NOT_IN_T1 else f"(U+{ord(char):04X})"
        for char in terminal(unicodedata.normalize("NFC", " ".join(text.split())))
    )


def cell(text: str) -> str:
    """Text for a CSV cell that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def identifier(text: str) -> str:
    """The nearest ASCII word, for GAMS and generated code. Not unique."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", plain).strip("_")

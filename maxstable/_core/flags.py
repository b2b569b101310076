"""The library's messages, reworded for someone who types flags and not Python."""

import re
from collections.abc import Container

_FLAGS = (
    r"at|decimal|encoding|sheet|units|source_units|date_format|resolution|min_coverage|window"
    r"|aggregate|element|extreme|season|confidence|max_distance|return_period|multiplier"
    r"|allocation|(?:date|site|value)_column"
)
_KEYWORD = re.compile(rf"\b({_FLAGS})=(?:([\"'])(.*?)\2|([\w.-]*\w))?")
_SUBJECT = re.compile(rf"^({_FLAGS})(?= must | for | is )")
_ALTERNATIVE = re.compile(r" \(or [^()]* with (\w+)=\)")
_PHRASES = {
    r"GEVMargin\((resolution=[^)]*)\)": r"\1",
    r"; got at=None": "",
    r"`at`": "--at",
    r"on_unusable=.drop.": "--drop-unusable",
    r",? shape_prior= or shape=Pooled\(\)": " or --shape common",
    r"set shape_prior=": "use --shape common",
    r"Portfolio\.bootstrap|\bn_resamples\b": "--bootstrap",
    r"\brandom_state\b": "--seed",
    r"\bn_jobs\b": "--jobs",
    r"^n_years is": "The number of simulated years is",
    r"\. Raise n_years from [\d,]+": "",
    r"within max_distance": "within --max-distance",
    r"leave resolution unset": "leave --resolution out",
    r"Compare it with BrownResnickProcess": "Compare it with --process brown-resnick",
    r"Use read_daily and block_maxima": "Run 'maxstable maxima' on it first",
    r" block_coverage gives the share for each\.": "",
    r"\('(\d+-\d+)', '(\d+-\d+)'\)": r"\1 \2",
    r", or give it a list if each column is a site": "",
    r", got None\.$": ".",
}


def in_flags(message: str, options: Container[str] = ()) -> str:
    """`message` with flags in place of Python's keywords.

    A remedy in brackets, as in ``(or name one with year_column=)``, stays only if its keyword is
    among the command's `options`.
    """

    def flag(keyword: re.Match[str]) -> str:
        value = f"'{keyword[3]}'" if keyword[2] else keyword[4]
        return as_flag(keyword[1]) + (f" {value}" if value else "")

    message = _ALTERNATIVE.sub(lambda found: found[0] if found[1] in options else "", message)
    for phrase, flags in _PHRASES.items():
        message = re.sub(phrase, flags, message)
    return _KEYWORD.sub(flag, _SUBJECT.sub(lambda found: as_flag(found[1]), message))


def as_flag(keyword: str) -> str:
    """``--save-model`` for ``save_model``."""
    return "--" + keyword.replace("_", "-")

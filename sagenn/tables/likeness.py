"""How alike two names are. It serves as evidence and for proposals; it never matches unasked."""

import difflib
import re
import unicodedata
from itertools import takewhile

from sagenn.tables.headings import TRUTH

_FILLERS = {"of", "at", "the", "in", "and", "on", "with", "is", "has"}
_NEGATIONS = {"no", "non", "not", "never", "without", "former", "ex", "absence", "free"}
_SYNONYMS = {
    **dict.fromkeys(("women", "woman", "females", "girls"), "female"),
    **dict.fromkeys(("men", "man", "males", "boys"), "male"),
    **dict.fromkeys(("died", "dead", "deaths", "deceased", "mortality"), "death"),
    **dict.fromkeys(("smoking", "smokers", "smoke", "smokes", "tobacco", "cigarette"), "smoker"),
    **dict.fromkeys(("ethnicity", "ethnic"), "race"),
    **dict.fromkeys(("caucasian",), "white"),
    **dict.fromkeys(("prior", "previous", "prev", "hx"), "history"),
    "gender": "sex",
    "tumour": "tumor",
    "haemoglobin": "hemoglobin",
}
# Short forms that are not the start of a word, nor the initials of several.
_SHORT = {
    **dict.fromkeys(("htn", "hpt", "hbp", "hyper"), "hypertension"),
    **dict.fromkeys(("dm", "t2dm", "t2d"), "diabetes"),
    **dict.fromkeys(("hb", "hgb"), "hemoglobin"),
    **dict.fromkeys(("cr", "scr"), "creatinine"),
    **dict.fromkeys(("wt", "wgt", "bw"), "weight"),
    **dict.fromkeys(("ht", "hgt"), "height"),
    **dict.fromkeys(("chf", "hf"), "heart failure"),
    **dict.fromkeys(("pgr", "pr"), "progesterone receptor"),
    **dict.fromkeys(("trt", "tx", "rx"), "treatment"),
    **{
        "cva": "stroke",
        "afib": "atrial fibrillation",
        "pulse": "heart rate",
        "hr": "pulse",
        "plt": "platelet",
    },
    **{"wbc": "white cell", "hct": "hematocrit", "tg": "triglycerides", "na": "sodium"},
    **{"k": "potassium", "ast": "aspartate", "alt": "alanine", "hba1c": "glycated hemoglobin"},
    **{"sysbp": "systolic", "diabp": "diastolic", "sbp": "systolic", "dbp": "diastolic"},
    **{"totchol": "total cholesterol", "etoh": "alcohol", "los": "length stay"},
}
_PLAIN = {"history", "sex", "level", "serum", "body", "blood", "pressure", "mellitus", "baseline"}
_NARROWING = {"or", "only", "since", "family", "change", "duration", "days", "time", "log", "ln"}
SURE, WEAK = 0.7, 0.5


def likeness(theirs: str, ours: str) -> float:
    """From 0 to 1, for a table's name and a source's. Either may be `variable=level`.

    >>> pairs = [("Body-mass index", "bmi"), ("Female sex", "sex=F"), ("Stage", "age")]
    >>> [likeness(*pair) >= SURE for pair in pairs]
    [True, True, False]
    """
    stem, equals, level = ours.partition("=")
    long = " ".join(_SHORT.get(word, word) for word in re.split(r"[\s_.]+", stem.lower()))
    names = [theirs]
    if not level and (own := theirs.partition("=")[2]) and own.lower() not in TRUTH:
        names += [own] * (not _NEGATIONS & {*_words(theirs)})  # `Conditions=Gout` is `gout`.
    return max(
        _as_written(name, form) for name in names for form in (ours, f"{long}{equals}{level}")
    )


def says_more(theirs: str, ours: str) -> bool:
    """Whether a table's name narrows or widens the source's, as "Stroke or TIA" does `stroke`.

    >>> says_more("Years since stroke", "stroke"), says_more("Body-mass index (kg/m2)", "bmi")
    (True, False)
    """
    name = theirs if "=" in ours else theirs.rpartition("=")[2]
    words = [word for word in _words(re.split(r"\(|,| [-—–] ", name)[0]) if word not in _PLAIN]
    own = _words(" ".join(_SHORT.get(word, word) for word in _words(ours)))
    initials = "".join(word[0] for word in words)
    spelt = sum(len(word) if word in initials else 1 for word in own)
    return "=" not in ours and (len(words) > spelt + 1 or bool(_NARROWING & {*words} - {*own}))


def _as_written(theirs: str, ours: str) -> float:
    (their_stem, _, their_level), (stem, _, level) = theirs.partition("="), ours.partition("=")
    their_answer, answer = (TRUTH.get(text.lower()) for text in (their_level, level))
    if (level and answer is None) or (level.isdecimal() and their_level.isdecimal()):
        own = _level_likeness(_words(their_level or theirs), _words(level))
        if _likeness(_words(their_stem), _words(stem)) >= SURE:
            return own
        # Under another name, an initial or a like word is no evidence: "Married" is not `sex=M`.
        named = [word for word in _words(their_level or theirs) if word != "sex"]
        is_same = named == _words(level) or (
            named in (["male"], ["female"]) and "sex" in _words(stem)
        )
        return 0.8 * own * is_same
    said_no = their_answer == 0 or bool(_NEGATIONS & (set(_words(theirs)) - set(_words(stem))))
    if said_no != (answer == 0):
        return 0
    score = _likeness(_words(their_stem if their_answer is not None else theirs), _words(stem))
    # Which level a 0/1 column such as `sex` counts is for the user to say.
    has_level = (
        their_level and their_answer is None and not _covers(_words(their_level), _words(stem))
    )
    is_sex = _words(stem) == ["sex"] and len(_words(theirs)) > 1
    return min(score, WEAK) if has_level or is_sex else score


def label_likeness(theirs: str, ours: str) -> float:
    """The same for two groups' labels, such as `Female` and `F`."""
    if bool(_NEGATIONS & {*_words(theirs)}) != bool(_NEGATIONS & {*_words(ours)}):
        return 0
    return _level_likeness(_words(theirs.rpartition("=")[2]), _words(ours.rpartition("=")[2]))


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name[:200]))
    words = re.findall(r"[^\W\d_]+|\d+|[<>≤≥]", name.casefold())
    return [_SYNONYMS.get(word, word) for word in words if word not in _FILLERS] or words


def _level_likeness(theirs: list[str], ours: list[str]) -> float:
    named = [word for word in theirs if word != "sex"]
    if len(ours) == 1 == len(ours[0]) and named and ours[0].isalpha():  # An initial.
        return 0.9 * (named[0][0] == ours[0] and (len(named) == 1 or ours == named[:1]))
    numbers = [[word for word in words if not word.isalpha()] for words in (theirs, ours)]
    return _likeness(theirs, ours) if numbers[0] == numbers[1] else 0


def _likeness(theirs: list[str], ours: list[str]) -> float:
    if not theirs or not ours:
        return 0
    extra = 0.02 * min(abs(len(theirs) - len(ours)), 5)
    if _covers(theirs, ours):
        return 0.95 - extra
    if _covers(ours, theirs):
        return 0.85 - extra
    if _covers([re.sub("^(?:pre|post)(?=.)", "", word) for word in theirs], ours):
        return WEAK  # Only the values can tell which of the two a column `meno` counts.
    ratio = difflib.SequenceMatcher(None, "".join(theirs), "".join(ours)).ratio()
    if ratio > 0.8 and theirs[0][0] == ours[0][0]:  # A typing error, but not height for weight.
        return 0.85 * ratio
    letters = iter("".join(theirs))  # "wt" for weight, "creat" for serum creatinine
    shortened = theirs[0][0] == ours[0][0] and all(letter in letters for letter in "".join(ours))
    return WEAK * (shortened and len("".join(ours)) > 1 and len(theirs) < 3)


def _covers(long: list[str], short: list[str]) -> bool:
    """Whether each word of `short` is a word of `long`, the start of one, or several's initials."""
    initials = "".join(word[0] for word in long)

    def is_form_of(word: str, other: str) -> bool:
        shared = len(list(takewhile(bool, map(str.__eq__, word, other))))
        return (
            word == other
            or (shared >= 3 and shared == len(word))
            or shared >= max(4, len(word) - 3)
        )

    return all(
        any(is_form_of(word, other) for other in long) or (len(word) > 1 and word in initials)
        for word in short
    )

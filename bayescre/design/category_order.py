"""Signs that the categories of an ordered outcome are not the scale that its user has in mind."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescre.data.labels import folded
from bayescre.errors import listing

_NO_ANSWER = re.compile(
    r"\b(refus(ed|al|es?)|(do ?n.?t|do not|does ?n.?t|did ?n.?t) (know|remember|recall)|no (answer|response|opinion)"
    r"|not (applicable|answered|asked|stated|ascertained|available|known|reported|in universe)|inapplicable"
    r"|does ?n.?t apply|does not apply|(prefer|rather) not|declined to|(can.?t|cannot) (say|choose)|non.?response"
    r"|keine angabe|weiss nicht|trifft nicht zu$|verweigert|ne sait pas|sans reponse|no sabe|no contesta|non so"
    r"|weet niet|nao sabe)\b"
    r"|^\W*(-?\d+\W+)?(dk|na|n/a|dk/na|dk/rf|niu|nan|missing|unknown|unsure|not sure|skipped|proxy|refus)\W*$"
)
# The codes that surveys give to such answers: 7 to 9, 90 to 99, 997, 77, 888 and the like.
_MISSING_CODE = re.compile(r"[7-9]|9+\d|([5-8])\1+")
# Common scales, each from one end to the other. Words joined by "=" have the same place.
_SCALES = [
    "terrible=very bad=very poor, bad=poor, fair=average=ok=okay=moderate=satisfactory, good, very good=great, "
    "excellent",
    "none=no, very low=lowest, low=lower, medium=mid=middle=moderate=average=intermediate=normal, high=higher=upper, "
    "very high=highest",
    "absent=none=no=normal=healthy, minimal, mild=slight=light=minor, moderate=medium, marked=severe=heavy=major, "
    "very severe=extreme=critical",
    "never, rarely=seldom=hardly ever, occasionally=sometimes, often=frequently=usually, very often, always",
    "never, yearly=annually, monthly, weekly, daily",
    "strongly disagree, disagree, neutral=neither=undecided=neither agree nor disagree, agree, strongly agree",
    "very dissatisfied=very unhappy, dissatisfied=unsatisfied=unhappy, neutral=neither, satisfied=happy, "
    "very satisfied=very happy",
    "much worse, worse=worsened=decreased=down=fewer=less=negative=against=below, "
    "same=the same=about the same=unchanged=no change=stable=equal=neutral, "
    "better=improved=increased=up=more=positive=for=above, much better",
    "none, a little=few=little, some, a lot=many=much, most, all",
    "none=no=not at all, partial=partly=maybe=somewhat, complete=full=fully=yes=very",
    "small=short, medium, large=big=long",
    "left=liberal, center=centre=moderate, right=conservative",
    "underweight, normal=healthy, overweight, obese",
    "beginner=basic=novice, intermediate, advanced, expert",
    "none, primary, secondary, tertiary=university",
]


def scale_doubts(labels: Mapping[float, Any], name: str, family: str) -> list[str]:
    """``labels`` has each category's label by its own value, in the order in which they are ranked."""
    ranked = list(labels.values())
    coded = _missing_codes(sorted(labels))
    middle = (len(ranked) - 1) / 2  # where "don't know" can be a scale's neutral point
    unanswered = [
        label for place, (value, label) in enumerate(labels.items())
        if value in coded or (isinstance(label, str) and _NO_ANSWER.search(folded(label)) and place != middle)
    ]  # fmt: skip
    answers = [label for label in ranked if label not in unanswered]
    disordered = len(answers) > 2 and all(isinstance(label, str) for label in answers) and _seems_disordered(answers)
    doubts = []
    if unanswered:
        example = "..." if disordered else listing(answers, len(answers))
        doubts.append(
            f"{name!r} has the values {listing(unanswered, 12)}, which look like codes for a missing answer, but are "
            f"ranked with the answers. To leave their rows out, list the others: {remedy(family, example)}. If they "
            "are answers, list them too."
        )
    if disordered:
        how = "alphabetical order" if _is_alphabetical(answers) else "an unusual order"
        doubts.append(
            f"The categories of {name!r} are ranked in {how}: {' < '.join(map(repr, map(str, answers)))}. Give their "
            f"order, or confirm this one, by listing them from lowest to highest: {remedy(family, '...')}."
        )
    return doubts


def remedy(family: str, categories: str) -> str:
    return f"family=bc.{family}(categories=[{categories}]), or --categories on the command line"


def _missing_codes(values: Sequence[float]) -> list[float]:
    """The values that stand apart at either end of a rising scale, as codes for no answer do."""
    if list(values) == [-x for x in reversed(values)]:
        return []
    below, rest = [x for x in values if x < 0], [x for x in values if x >= 0]
    high = _apart(rest)
    rest = rest[: len(rest) - len(high)]
    if not below or len(rest) < 2:
        return high
    # A scale may run on below zero, but then without a gap, and about as far as it runs above.
    bipolar = {-x for x in rest if x} <= set(below)
    parted = rest[0] - below[-1] > np.diff(rest).min()
    lopsided = len(below) <= 2 and rest[-1] >= -5 * below[-1]
    if not bipolar and (parted or lopsided):
        return below + high
    mirrored = [-x for x in reversed([*below, *rest])]
    return [-x for x in _apart(mirrored) if -x in below and x not in rest] + high


def _apart(values: Sequence[float]) -> list[float]:
    """The highest of some rising values, if they are conventional codes and a gap parts them from the others."""
    for split in range(2, len(values)):
        answers, codes = np.array(values[:split]), values[split:]
        steps, gap = np.diff(answers), codes[0] - answers[-1]
        conventional = codes[-1] >= 8 and all(_MISSING_CODE.fullmatch(f"{x:.15g}") for x in codes)
        far = gap > 5 * np.ptp(answers)
        if np.ptp(steps) == 0 and conventional and gap > steps[0]:
            return list(codes)
        if far and (conventional or (np.ptp(steps) == 0 and split > 2 and gap > 40 * steps[0])):
            return list(codes)
    return []


def _seems_disordered(labels: Sequence[str]) -> bool:
    """Alphabetical order is a doubt only if the labels themselves do not show it to be right."""
    words = [folded(label) for label in labels]
    for scale in _SCALES:
        places = {word: place for place, group in enumerate(scale.split(", ")) for word in group.split("=")}
        if places.keys() >= set(words):
            return not _is_monotone([places[word] for word in words])
    if not _is_alphabetical(labels):
        return False
    numbers = [re.search(r"-?\d+(\.\d+)?", word.replace(",", "")) for word in words]
    if all(numbers):
        return not _is_monotone([float(number[0]) for number in numbers if number])
    stem = r"(\w+ )?\(?"  # as in "grade B", "stage III" or "a) poor"
    return not all(re.match(rf"{stem}([a-z]|[ivx]+)([.):]|[+-]?$)", word) for word in words)


def _is_alphabetical(labels: Sequence[str]) -> bool:
    """Programs sort capitals either first or among the other letters."""
    return any(list(labels) == sorted(labels, key=key) for key in (str, str.casefold, folded))


def _is_monotone(places: Sequence[float]) -> bool:
    steps = np.diff(places)
    return bool((steps >= 0).all() or (steps <= 0).all())

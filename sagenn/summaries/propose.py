"""Proposals for a reading file: which names may be the same, and in what units."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.rows.schema import Schema
from sagenn.summaries.names import pair_names
from sagenn.summaries.variables import find_variables, unused_variables
from sagenn.tables.headings import TRUTH
from sagenn.tables.likeness import SURE, WEAK, label_likeness, likeness, says_more
from sagenn.tables.reading import Proposal
from sagenn.tables.table import Table
from sagenn.text import loose

# Powers of ten; between units of time; pounds in a kilogram, and centimetres in an inch.
_RATIOS = (*(10.0**k for k in range(1, 7)), 7, 12, 30.44, 52.18, 365.25, 60, 2.2046, 2.54)
# Between the mass and molar units that laboratories use.
_MOLAR = {"creat": 88.42, "gluc": 18.016, "chol|[lh]dl": 38.67, "trigl": 88.57, "bili": 17.1}
# A factor is proposed if it brings the table's mean within this ratio of the source's.
_NEAR = 1.35
_OTHER_SEX = {"male": "female", "female": "male"}
_MOST_PAIRS = 10**5
_MOST_BY_VALUES = 100
# Centres this many SDs apart are probably of different things. Nearer ones add up to this score.
_FAR, _BY_VALUES = 2.0, 0.08


@dataclass(frozen=True)
class Proposer:
    """Compares a table with a source. `descriptions` are the labels of the source's columns."""

    table: Table
    schema: Schema
    moments: GroupMoments
    descriptions: Mapping[str, str]

    def proposals(self) -> list[Proposal]:
        """For the options names, units and groups."""
        found = find_variables(self.table, self.schema, self.moments)
        matched = {theirs[0]: ours for ours, theirs in found.origins.items() if len(theirs) == 1}
        unused = unused_variables(self.table, self.schema, found, [])
        free = [name for name in self.schema.variables if name not in found.origins]
        # The table may give the source's groups as levels of a variable.
        free += [label for label in self.schema.groups if not self._groups_meet]
        pairs = _best_pairs(unused, free, self._score)
        taken = {ours for ours, _ in pairs.values()}
        pairs |= self._by_values_alone(
            [name for name in unused if name not in pairs],
            [name for name in free if name not in taken and name in self.schema.variables],
        )
        names = [
            Proposal("names", theirs, ours, self._compared(theirs, ours), score >= SURE)
            for theirs, (ours, score) in pairs.items()
        ]
        matched |= {proposal.name: str(proposal.value) for proposal in names if proposal.sure}
        names += self._other_sex([name for name in unused if name not in pairs], matched)
        units = [self._unit(theirs, ours) for theirs, ours in matched.items()]
        # The factor that would go with a guessed name is a guess too.
        guessed = (self._unit(line.name, str(line.value)) for line in names if not line.sure)
        units += [replace(unit, sure=False) for unit in guessed if unit]
        groups = [] if found.from_groups else self._groups()
        return [*names, *filter(None, units), *groups]

    @property
    def _groups_meet(self) -> bool:
        return len(self.schema.groups) < 2 or bool(
            pair_names(self.schema.groups, self.table.groups)
        )

    def _centre(self, theirs: str) -> float:
        """The table's mean, or else its median, averaged over whatever rows give one."""
        cells = self.table.cells[:, self.table.variables.index(theirs)]
        centres = np.where(np.isnan(cells[:, 0]), cells[:, 3], cells[:, 0])
        given = ~np.isnan(centres)
        rows = np.nan_to_num(np.append(self.table.counts, self.table.n)) + 1e-9
        return float(np.average(centres[given], weights=rows[given])) if given.any() else np.nan

    def _source(self, ours: str) -> tuple[float, float, bool]:
        """A variable's mean and SD, and whether it is a share."""
        if ours not in self.schema.variables:
            return float(self.moments.shares[self.schema.groups.index(ours)]), 0.5, True
        i, moments = self.schema.variables.index(ours), self.moments
        is_share = bool(moments.low[i] >= 0 and moments.high[i] <= 1)
        return float(moments.mean[i]), float(moments.covariance[i, i].sqrt()), is_share

    def _score(self, theirs: str, ours: str) -> float:
        stem, equals, level = ours.partition("=")
        described = f"{self.descriptions.get(stem, stem)}{equals}{level}"
        score = max(likeness(theirs, ours), likeness(theirs, described))
        if ours not in self.schema.variables:
            score = label_likeness(theirs, ours) * ("=" in theirs)
        if not score:
            return 0
        cells = self.table.cells[:, self.table.variables.index(theirs)]
        has_spread = not np.isnan(cells[:, 1:]).all()
        within_one = 0 <= self._centre(theirs) <= 1
        # "Age over 65" is not `age`.
        mismatch = (
            has_spread and not within_one
            if self._source(ours)[2]
            else within_one and not has_spread
        )
        if mismatch:
            return 0
        if says_more(theirs, ours) and says_more(theirs, described):
            score = min(score, WEAK + score / 10)
        # The values decide between names that are equally alike, and a far one needs a look.
        distance = self._distance(theirs, ours)
        if not distance < _FAR:
            unit = self._unit(theirs, ours)
            return score - _BY_VALUES if unit and unit.sure else min(score, WEAK)
        return score + _BY_VALUES * (1 - distance / _FAR)

    def _distance(self, theirs: str, ours: str) -> float:
        """Between the two centres, in the source's SDs."""
        mean, sd, is_share = self._source(ours)
        return abs(self._centre(theirs) - mean) / (0.5 if is_share else sd or np.nan)

    def _by_values_alone(self, theirs: list[str], ours: list[str]) -> dict[str, tuple[str, float]]:
        """Measurements whose mean and SD are near those of just one variable. Each is a guess."""
        sds = dict(
            zip(self.table.variables, self.table.with_overall().cells[-1, :, 1], strict=True)
        )
        near = [
            (a, b)
            for a in theirs[:_MOST_BY_VALUES]
            for b in ours[:_MOST_BY_VALUES]
            if not self._source(b)[2]
            and self._distance(a, b) < 0.5
            and 2 / 3 * self._source(b)[1] < sds[a] < 1.5 * self._source(b)[1]
        ]
        seen = Counter(name for a, b in near for name in (("theirs", a), ("ours", b)))
        return {a: (b, WEAK) for a, b in near if seen["theirs", a] == seen["ours", b] == 1}

    def _other_sex(self, theirs: list[str], matched: dict[str, str]) -> list[Proposal]:
        """A line of men gives a 0/1 column `female` as its level 0."""
        return [
            Proposal("names", name, f"{ours}=0", "the other sex")
            for ours in self.schema.variables
            if (other := _OTHER_SEX.get(loose(ours))) and ours not in matched.values()
            for name in theirs
            if likeness(name, other) >= SURE
            and not says_more(name, other)
            and self._source(ours)[2]
        ][:1]

    def _compared(self, theirs: str, ours: str) -> str:
        return f"table {self._centre(theirs):.3g}, source {self._source(ours)[0]:.3g}"

    def _unit(self, theirs: str, ours: str) -> Proposal | None:
        centre, (mean, sd, is_share) = self._centre(theirs), self._source(ours)
        factors: list[float] = []
        if is_share:
            factors = [0.01] if 1 < centre <= 100 and "%" not in theirs else []
        elif centre * mean > 0 and (abs(centre - mean) > 2 * sd or not 0.2 < centre / mean < 5):
            molar = [r for word, r in _MOLAR.items() if re.search(word, f"{theirs} {ours}".lower())]
            misses = {
                f: abs(np.log(f * centre / mean)) for r in molar or _RATIOS for f in (r, 1 / r)
            }
            factors = sorted(
                (f for f in misses if misses[f] < np.log(_NEAR)), key=misses.__getitem__
            )
        if not factors:
            return None
        why = f"{self._compared(theirs, ours)}; with the factor, {centre * factors[0]:.3g}"
        why += "".join(f"; {other:.5g} would fit too" for other in factors[1:])
        return Proposal("units", theirs, float(f"{factors[0]:.5g}"), why, sure=len(factors) == 1)

    def _groups(self) -> list[Proposal]:
        """Labels among the source's groups, or else among the levels of one of its variables."""
        taken = pair_names(self.schema.groups, self.table.groups)
        theirs = [label for j, label in enumerate(self.table.groups) if j not in taken.values()]
        choices: dict[str, list[str]] = defaultdict(list)
        choices[""] = [label for i, label in enumerate(self.schema.groups) if i not in taken]
        for name in () if taken else self.schema.variables:
            stem, _, level = name.partition("=")
            choices[stem] += [level] if level and loose(level) not in TRUTH else []
        for stem, labels in choices.items():
            pairs = _best_pairs(theirs, labels, label_likeness)
            if pairs and (not stem or len(pairs) == len(theirs)):
                why = f"a level of {stem}" if stem else ""
                return [Proposal("groups", g, to, why, s >= SURE) for g, (to, s) in pairs.items()]
        # A table that is split by a yes/no outcome.
        outcomes = self.schema.outcomes if len(theirs) == 2 else ()
        pairs = _best_pairs(theirs, [name for name in outcomes if self._source(name)[2]], likeness)
        return [Proposal("groups", g, to, "the outcome", s >= SURE) for g, (to, s) in pairs.items()]


def _best_pairs(
    theirs: Sequence[str], ours: Sequence[str], score: Callable[[str, str], float]
) -> dict[str, tuple[str, float]]:
    """Pair the likeliest first. A pair with a close rival is only a weak proposal."""
    if len(theirs) * len(ours) > _MOST_PAIRS:
        return {}
    scores = {(a, b): value for a in theirs for b in ours if (value := score(a, b)) >= WEAK}
    pairs: dict[str, tuple[str, float]] = {}
    while scores:
        (a, b), best = max(scores.items(), key=lambda item: item[1])
        rivals = [value for key, value in scores.items() if (key[0] == a) != (key[1] == b)]
        pairs[a] = b, WEAK if max(rivals, default=0) > best - 0.01 else best
        scores = {key: value for key, value in scores.items() if key[0] != a and key[1] != b}
    return {name: pairs[name] for name in theirs if name in pairs}

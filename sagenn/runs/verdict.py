"""The opening of a run's report: whether to use it, what was checked, and what to do next."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sagenn.diagnostics.expected import outlook
from sagenn.diagnostics.harm import LIKELY_HARM
from sagenn.runs.compare import Comparison, Line

Grade = Literal["sound", "doubtful", "harmful"]

HEADLINES: dict[Grade, str] = {
    "sound": "Nothing speaks against this result in the checks below.",
    "doubtful": "Read the warnings before you use this result.",
    "harmful": "Do not use this result as it is.",
}
# The least difference in test loss that is spoken of, in percent of the unadapted model's.
MATTERS = 2


@dataclass(frozen=True)
class Verdict:
    """Judges the `saved` method. The run is in `folder`, and `warnings` are all that it has.

    `unlabelled` is the file of the target's rows, if there is one.
    """

    comparison: Comparison
    lines: list[Line]
    saved: str
    warnings: list[str]
    folder: Path
    unlabelled: str | None

    @property
    def grade(self) -> Grade:
        """A measured loss counts for more than an estimated one."""
        percent = self._percent(self.saved)
        feared = any(text.startswith(LIKELY_HARM) for text in self.warnings)
        if feared if percent is None else percent > 100 + MATTERS:
            return "harmful"
        return "doubtful" if self.warnings or not self._has_outcome else "sound"

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        if self.grade == "doubtful" and not self.warnings:
            return "The table has no mean of the outcome, so little could be corrected."
        if self.grade == "sound" and self._hybrid_is_better():
            return "This result can be used, but the hybrid does better."
        return HEADLINES[self.grade]

    def checked(self) -> list[str]:
        """The checks that the result passed."""
        found = self.comparison.answers[self.saved].checked
        percent = self._percent(self.saved)
        if percent is None or percent > 100:
            return found
        return [f"On the labelled test rows, its loss is {percent:.0f}% of your model's.", *found]

    def unchecked(self) -> list[str]:
        """What could not be checked."""
        found = []
        if not self._has_outcome:
            found.append("A change in the outcome, since no mean of it was found in the table.")
        if self.comparison.results[self.saved].expected is None:
            found.append("How the model behaves on the target's rows, since none were given.")
        if self._percent(self.saved) is None:
            found.append("The gain, which could not be measured without labelled target rows.")
        return [*found, "Any shift that the table does not show. It has not been corrected."]

    def outlook(self) -> str:
        """The expected gain, if it is known."""
        expected = self.comparison.results[self.saved].expected
        return "" if expected is None else " ".join(outlook(expected))

    def steps(self) -> list[tuple[str, str]]:
        """What to do next, each with its command if it has one."""
        run, table = (shlex.quote(str(path)) for path in (self.folder, self.folder / "table.csv"))
        found = [("Check under “What was read?” that the table is the one that you meant.", "")]
        if not self._has_outcome:
            advice = "If the table has the outcome under another name, match it and adapt again."
            found.append((advice, f"sagenn inspect {table} --run {run}"))
        rows = f" --unlabelled {shlex.quote(self.unlabelled)}" if self.unlabelled else ""
        is_unmeasured = self._percent(self.saved) is None
        prefers_hybrid = self.saved != "hybrid" if is_unmeasured else self._hybrid_is_better()
        if prefers_hybrid:
            why = "It was the safest method in sagenn's benchmarks."
            why = why if is_unmeasured else f"Its loss here is {self._percent('hybrid'):.0f}%."
            found.append(
                (f"Use the hybrid. {why}", f"sagenn adapt {run} {table} --method hybrid{rows}")
            )
        elif self.grade == "harmful":
            found.append(("Keep the unadapted model, or find a table that reports more.", ""))
        if self.comparison.results[self.saved].expected is None:
            advice = (
                "Give the rows that you will predict for. They sharpen the hybrid, and check it."
            )
            found.append((advice, f"sagenn adapt {run} {table} --method hybrid --unlabelled ROWS"))
        if self.grade != "harmful":
            predict = "Or predict with this result." if prefers_hybrid else "Predict for new rows."
            found.append((predict, f"sagenn predict {run} ROWS"))
        return found

    @property
    def _has_outcome(self) -> bool:
        return self.comparison.problem.reports_outcome

    def _hybrid_is_better(self) -> bool:
        own, hybrid = self._percent(self.saved), self._percent("hybrid")
        if own is None or hybrid is None:
            return False
        return hybrid < own - MATTERS and hybrid <= 100 + MATTERS

    def _percent(self, key: str) -> float | None:
        line = next(line for line in self.lines if line.key == key)
        return line.percent if line.percent_of_trained is None else line.percent_of_trained

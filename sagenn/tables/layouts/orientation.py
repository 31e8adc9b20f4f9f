"""Whether a table's rows are groups or variables. The same headings can stand above either."""

from collections import defaultdict
from statistics import median

from sagenn.remarks import Remarks
from sagenn.tables.cells import split_size
from sagenn.tables.headings import CENTRES, Form, Heading, heads_variables, is_total, parse_heading
from sagenn.tables.layouts.labels import are_one_sample
from sagenn.tables.sheet import Column, Line
from sagenn.text import loose

_Headed = dict[Column, Heading]


def has_groups_down(
    columns: list[Column], headings: list[Heading], lines: list[Line], remarks: Remarks
) -> bool:
    """Decide by the labels, and where they do not tell, by the counts."""
    values = {c: h for c, h in zip(columns, headings, strict=True) if c.numeric or h.form}
    described = {c: h for c, h in values.items() if set(h.form) - {"ignored"}}
    if not described or any(split_size(text)[1] for column in columns for text in column.path):
        return False
    labels = (parse_heading(line.text(0)) for line in lines)
    if any(_names_statistic(label) for label in labels):
        return False
    if any(is_total(heading.variable) for heading in described.values()):
        return False
    counts = [c for c, h in described.items() if h.form[0] in ("count", "unweighted count")]
    size = next((column for column in counts if described[column].bare), None)
    corner = columns[0].name
    if any(heading.variable for heading in described.values()):
        means = [_numbers(c, lines) for c, h in described.items() if h.form[0] == "mean"]
        is_mixed = any(m and max(m) > 10 * min(m) > 0 for m in means)
        if (
            size
            and is_mixed
            and are_one_sample(_numbers(size, lines))
            and (not corner or heads_variables(corner))
        ):
            return False  # "Control mean | Difference | N", down variables of all scales.
        return bool(size) or not (heads_variables(corner) or _counts_run_down(counts, lines))
    if not any(heading.has(*CENTRES) for heading in described.values()):
        return _are_frequencies(values, size, corner, lines)
    if size is None:
        return bool(corner) and not heads_variables(corner)
    if any(loose(column.name) == "vars" for column in columns):
        return False
    if heads_variables(corner):
        return _adds_up_by_section(size, lines)
    if corner or any(is_total(line.text(0)) for line in lines):
        return True
    return _are_of_one_variable(described, size, lines, remarks)


def statistic_of_samples(columns: list[Column], lines: list[Line]) -> Form | None:
    """If bare numbers have one scale down each column but not across, the rows are samples.

    The result is the statistic that all their labels name, which may be none.
    """
    cells = [[line.cells[c.index] for c in columns if c.numeric and c.index] for line in lines]
    if len(lines) < 2 or any(parse_heading(column.name).form for column in columns):
        return None
    if not all(c.shape == "n" and c.first.value > 0 for row in cells for c in row):
        return None
    rows = [[cell.first.value for cell in row] for row in cells]
    across = all(len(row) > 1 and max(row) > 10 * min(row) for row in rows)
    down = all(max(column) < 3 * min(column) for column in zip(*rows, strict=True))
    if not (across and down) or all(cell.first.is_count for row in cells for cell in row):
        return None
    forms = {parse_heading(line.text(0)).form for line in lines}
    return forms.pop() if len(forms) == 1 else ()


def sections_of(lines: list[Line]) -> tuple[list[Line], list[str]]:
    """Take lines such as "Sex" and "Age band", each above two groups or more, as groupings."""
    bare = [i for i, line in enumerate(lines) if not any(cell.text for cell in line.cells[1:])]
    sizes = [end - start - 1 for start, end in zip(bare, [*bare[1:], len(lines)], strict=False)]
    if len(bare) < 2 or bare[0] > 1 or min(sizes) < 2:
        return lines, [""] * len(lines)
    kept, titles, title, headings = [], [], "", set(bare)
    for i, line in enumerate(lines):
        if i in headings:
            title = line.text(0)
        else:
            kept.append(line)
            titles.append(title)
    return kept, titles


def _names_statistic(label: Heading) -> bool:
    is_size = label.bare and label.has("count") and label.text != "N"  # "N" may be "no" or north.
    names = label.has(*CENTRES, "count", "percent") and label.apart and not label.bare
    return is_size or names or (label.bare and label.has(*CENTRES)) or "listwise" in label.text


def _numbers(column: Column, lines: list[Line], part: int = 0) -> list[float]:
    cells = (line.cells[column.index] for line in lines)
    return [
        c.parts[part][0].value for c in cells if c.has_value and c.shape[part : part + 1] == "n"
    ]


def _counts_run_down(counts: list[Column], lines: list[Line]) -> bool:
    """Whether each column of counts repeats one group's size, and the groups' sizes differ."""
    same_down = all(are_one_sample(_numbers(column, lines)) for column in counts)
    across = ({line.text(column.index) for column in counts} for line in lines)
    return same_down and any(len(texts) > 1 for texts in across)


def _are_frequencies(values: _Headed, size: Column | None, corner: str, lines: list[Line]) -> bool:
    """For a table whose headings name only counts and percentages."""
    cells = [line.cells[column.index] for column in values for line in lines]
    paired = [cell for cell in cells if cell.shape[1:]]
    if size and heads_variables(corner) and any(count % 1 for count in _numbers(size, lines)):
        return False  # A mean stands among the counts.
    if size is None or heads_variables(corner):
        return not paired and all(heading.form for c, heading in values.items() if c.index)
    if any(column.index and not heading.form for column, heading in values.items()):
        # In "N | North | South", N is how many rows have each variable.
        return not are_one_sample(_numbers(size, lines)) or bool(corner and not paired)
    return all(cell.count_and_percent for cell in paired)


def _adds_up_by_section(size: Column, lines: list[Line]) -> bool:
    lines, sections = sections_of(lines)
    sums: dict[str, float] = defaultdict(float)
    for line, section in zip(lines, sections, strict=True):
        sums[section] += sum(_numbers(size, [line]))
    sums.pop("", None)
    return len(sums) > 1 == len(set(sums.values())) and not are_one_sample(_numbers(size, lines))


def _are_of_one_variable(
    described: _Headed, size: Column, lines: list[Line], remarks: Remarks
) -> bool:
    """Under a bare "N | Mean | SD", variables have like counts and unlike scales."""
    means = [m for c, h in described.items() if h.form[0] == "mean" for m in _numbers(c, lines)]
    sds = [
        s
        for c, h in described.items()
        if "sd" in h.form
        for s in _numbers(c, lines, h.form.index("sd"))
    ]
    counts = _numbers(size, lines)
    same_rows = are_one_sample(counts) or max(map(counts.count, counts[:100]), default=0) > 2
    spread = median(sds) if sds else min(map(abs, means), default=0)
    unlike = bool(means) and (
        max(means) - min(means) > 3 * spread or (bool(sds) and max(sds) > 3 * min(sds))
    )
    if len(lines) == 1 or (same_rows and unlike):
        return False
    if same_rows or unlike:
        remarks.doubts.append(
            "The table's rows were read as groups, each with a mean of the outcome. If they are "
            "variables, set the option rows_are to 'variables'."
        )
    return True

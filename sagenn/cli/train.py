"""`sagenn train`."""

from dataclasses import replace
from typing import Any

from sagenn.cli.overrides import configs_for

_ABOUT = """\
Train a model on the source, adapt it to the target's table, and write a run with its report.

examples:
  sagenn train
  sagenn train dataset=medicare target=MI method=hybrid
  sagenn train -m dataset=medicare target=MI,MN,WI
  sagenn train dataset=csv dataset.rows=rows.csv dataset.outcome=cost dataset.group=site \\
      'dataset.inputs=[age,smoker]' target=table.csv output_dir=run"""


def run(arguments: list[str]) -> None:
    """Check every job's options, then run the jobs in turn."""
    configs = configs_for("train", _ABOUT, arguments)
    # Imported here so that --help and typing errors do not wait for Lightning.
    from sagenn.runs.config import read_sections
    from sagenn.runs.train import TrainingRun

    studies: dict[str, Any] = {}
    jobs = []
    for config in configs:
        sections = read_sections(config)
        study = studies.setdefault(repr(sections.study), sections.study)  # Load each data set once.
        jobs.append(TrainingRun(config, replace(sections, study=study)))
    for number, job in enumerate(jobs):
        if told := job.run():
            print("\n" * bool(number) + told, flush=True)

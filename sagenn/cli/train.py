"""`sagenn train`."""

from dataclasses import replace
from typing import Any

from sagenn.cli.options import refuse_typos, show_help

_ABOUT = """\
Train a model on the source, adapt it to the target's table, and write a run with its report.

examples:
  sagenn train
  sagenn train dataset=medicare target=MI method=hybrid
  sagenn train -m dataset=medicare target=MI,MN,WI
  sagenn train dataset=csv dataset.rows=rows.csv dataset.outcome=cost dataset.group=site \\
      'dataset.inputs=[age,smoker]' target=table.csv method=hybrid unlabelled=new.csv"""


def run(arguments: list[str]) -> None:
    """Run each job that the arguments ask for."""
    show_help("train", _ABOUT, arguments)
    refuse_typos("train", arguments)
    from sagenn.cli.overrides import run_jobs

    run_jobs("train", arguments, _train)


def _train(configs: list[Any]) -> None:
    """Check every job's options, then run the jobs in turn."""
    # Imported here so that typing errors do not wait for torch.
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
            print(f"\n{told}" if number else told, flush=True)

"""`sagenn benchmark`."""

from sagenn.cli.overrides import configs_for

_ABOUT = """\
Compare all methods over repeated trials on paired draws, and write tables and figures.
Repeating the command resumes it, or extends it if trials= is larger.

examples:
  sagenn benchmark dataset=shifts model=wide trials=2
  sagenn benchmark dataset=schools trials=300
  sagenn benchmark dataset=medicare trials=50 'targets=[MI,TX]'"""


def run(arguments: list[str]) -> None:
    """Run each benchmark that the arguments ask for."""
    configs = configs_for("benchmark", _ABOUT, arguments)
    # Imported here so that --help and typing errors do not wait for Lightning.
    from sagenn.experiments.benchmark import benchmark

    for config in configs:
        print(benchmark(config), flush=True)

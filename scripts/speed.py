"""Measure sagenn's speed and memory. docs/speed.md describes the cases."""

import argparse
import warnings

import torch

from timings import networks, predictions
from timings.start_up import against_importing_torch
from timings.wide_heads import against_scikit_learn

_PARTS = {
    "start": against_importing_torch,
    "forward": networks.against_forward,
    "dense": networks.against_dense,
    "balancing": networks.against_balancers,
    "wide": against_scikit_learn,
    "streaming": networks.streaming_memory,
    "predictions": predictions.against_logistic_regression,
    "parquet": predictions.commands_on_parquet,
}


def main(arguments: list[str] | None = None) -> None:
    """Run the measurements and print them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=list(_PARTS), default=list(_PARTS), help="parts to run"
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies every number of source rows"
    )
    parser.add_argument("--repeats", type=int, default=7, help="timings to take the median of")
    given = parser.parse_args(arguments)
    print(f"PyTorch {torch.__version__}, {torch.get_num_threads()} threads.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in given.only:
            _PARTS[name](given.scale, given.repeats)


if __name__ == "__main__":
    main()

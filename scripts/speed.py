"""Measure sagenn's speed and memory. Run it with --help for the options."""

from sagenn.experiments.speed import main

if __name__ == "__main__":
    main()

"""Handing a command's arguments to Hydra, so that every slip ends in one clear line."""

import os
import re
import shutil
import sys
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sagenn.cli.options import unknown_choice, unknown_option
from sagenn.config_files import CONFIGS

_TAKES_A_WORD = re.compile(r"--(cfg|info|package|config-\w+)|-([cip]|c[dnp])")
_DEFAULT_SWEEP = ".sweep-"


def run_jobs(command: str, arguments: list[str], work: Callable[[list[DictConfig]], None]) -> None:
    """Compose each job's config. `work` gets all of them at once, or under a launcher one each."""
    flags, overrides = _sorted(arguments)
    sweeps = (
        any(flag in flags for flag in ("-m", "--multirun")) or "hydra.mode=MULTIRUN" in overrides
    )
    overrides = [_quoted(text, sweeps) for text in overrides]
    swept = _swept(overrides)
    shows_each = sweeps and flags[-2:] == ["--cfg", "job"]
    configs: list[DictConfig] = []
    scratch: set[Path] = set()

    def job(config: DictConfig) -> None:
        settings = HydraConfig.get()
        params = settings.sweeper.get("params") if settings.mode == RunMode.MULTIRUN else None
        in_config = _swept([f"{key}={values}" for key, values in (params or {}).items()])
        _place(config, settings, swept + in_config)
        if settings.launcher._target_.endswith("BasicLauncher"):
            configs.append(config)
            scratch.add(Path(settings.runtime.output_dir).parent)
        else:
            with chdir(settings.runtime.cwd):
                work([config])

    argv = [sys.argv[0], *overrides, *(flags[:-2] if shows_each else flags)]
    try:
        with (
            patch.object(sys, "argv", argv),
            patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
            # Python 3.14 checks each help text, and one of Hydra's is not a string.
            patch.object(ArgumentParser, "_check_help", lambda *_: None, create=True),
        ):
            hydra.main(str(CONFIGS), command, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(_explained(error, command, overrides)) from None
    finally:
        for folder in (path for path in scratch if path.name.startswith(_DEFAULT_SWEEP)):
            shutil.rmtree(folder)
            with suppress(OSError):
                folder.parent.rmdir()
    if shows_each:
        print("---\n".join(map(OmegaConf.to_yaml, configs)), end="")
    elif configs:
        work(configs)


def _swept(overrides: list[str]) -> list[str]:
    """The options that have several values."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    return [override.key_or_group for override in parsed if override.is_sweep_override()]


def _sorted(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags, and the overrides, which may stand on either side of them."""
    flags: list[str] = []
    overrides = []
    for text in arguments:
        is_value = bool(flags and _TAKES_A_WORD.fullmatch(flags[-1])) and "=" not in text
        if text.startswith("-") or is_value:
            flags.append(text)
        elif "=" in text or text.startswith("~"):
            overrides.append(text)
        else:
            raise ValueError(
                f"{text!r} is not an option. Write options as name=value, without spaces."
            )
    if "--cfg" in flags and not {"job", "hydra", "all"} & {*flags}:
        flags = [*(flag for flag in flags if flag != "--cfg"), "--cfg", "job"]
    return flags, overrides


def _quoted(text: str, sweeps: bool) -> str:
    """File and column names may hold characters that Hydra's grammar takes only in quotes."""
    name, _, value = text.partition("=")
    listed = re.fullmatch(r"\[(.*)\]", value)
    items = (listed[1] if listed else value).split(",") if listed or sweeps else [value]
    quoted = ",".join("'" + item.strip().replace("'", "\\'") + "'" for item in items)
    for attempt in (
        text,
        f"{name}=[{quoted}]" if listed else f"{name}={quoted}",
        f"{name}='{value}'",
    ):
        with suppress(HydraException):
            if OverridesParser.create().parse_override(attempt).is_sweep_override() and not sweeps:
                raise ValueError(
                    f"{text} has several values. Add -m to run each, write a list as "
                    f"{name}=[{value}], or quote a single value as \"{name}='{value}'\"."
                )
            return attempt
    raise ValueError(f"Cannot read the option {text!r}. Write options as name=value.")


def _place(config: DictConfig, settings: Any, swept: list[str]) -> None:
    """Settle `output_dir`. Inputs are always found from where the command was given."""
    folder, given = Path(settings.runtime.output_dir), config.get("output_dir")
    is_default = folder == Path(settings.runtime.cwd) or folder.parent.name.startswith(
        _DEFAULT_SWEEP
    )
    if not is_default and (not given or settings.job.chdir):
        config.output_dir = str(folder / str(given or ""))
    elif given and swept and "output_dir" not in swept:
        own = (
            text for text in settings.overrides.task if text.partition("=")[0].lstrip("+") in swept
        )
        name = re.sub(r"[^\w.=,-]+", "_", ",".join(own).replace("'", ""))
        config.output_dir = str(Path(str(given), name))


def _explained(error: Exception, command: str, overrides: list[str]) -> str:
    text = str(error)
    if found := re.search(r"Could not override '([^']+)'", text):
        return unknown_option(found[1], command, overrides)
    found, choices = re.search(r"Could not find '(.+)/(.+?)'", text), getattr(error, "options", [])
    if found and choices:
        return unknown_choice(found[1], found[2], choices)
    return f"{text.splitlines()[0]} --help lists the options."

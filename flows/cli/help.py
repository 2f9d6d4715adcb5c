"""`--help` shows the everyday options, and `--help-all` every one."""

import argparse
import copy
import re
from functools import partial
from typing import Any


class Parser(argparse.ArgumentParser):
    everyday: tuple[str, ...] = ()
    """The arguments that `--help` shows, where it leaves any out."""

    def __init__(self, **options: Any) -> None:
        formatter = partial(argparse.RawDescriptionHelpFormatter, max_help_position=28)
        super().__init__(**options, formatter_class=formatter, allow_abbrev=False)
        self.add_argument("--help-all", action=_HelpAll, nargs=0, help="show every option")
        # So that `--shifts -2m:10m:30s` works with a space too.
        self._negative_number_matcher = re.compile(r"^-\d")

    def format_help(self) -> str:
        if not self.everyday:
            return super().format_help()
        short = Parser(**{part: getattr(self, part) for part in ("usage", "description", "epilog")})
        for name in self.everyday:
            for action in (action for action in self._actions if action.dest == name):
                short._add_action(copy.copy(action))
        return argparse.ArgumentParser.format_help(short)


class _HelpAll(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()

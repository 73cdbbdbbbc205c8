"""The commands, and how a command line reaches one of them."""

from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from senspy_bayes import __version__
from senspy_bayes.cli import terminal
from senspy_bayes.cli.commands.analyses import demo, fit, run
from senspy_bayes.cli.commands.discrim import discrim
from senspy_bayes.cli.commands.measures import bet, measures, rindex
from senspy_bayes.cli.commands.planning import boundaries, power
from senspy_bayes.cli.commands.psychometric import psychometric
from senspy_bayes.cli.commands.sequential import sequential
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import message_of

PROGRAM = "senspy-bayes"


class Command(TyperCommand):
    """A command whose help has sections, and whose messages name its own options."""

    allow_extra_args = True  # `parse_args` refuses them, with advice that the parser lacks.

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(str(p.metavar) for p in self.params if isinstance(p, TyperArgument)), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, TyperArgument):
                described = (str(parameter.metavar), str(parameter.help))
                sections.setdefault("Arguments", []).append(described)
            elif record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The parser would keep the last of two values without a word.
        _, _, options_in_order = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(options_in_order).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(f"{option.opts[0]} takes one value, but is given {times} times.")
        if extra := super().parse_args(ctx, args):
            ctx.fail(
                f"Got unexpected extra argument(s) ({' '.join(extra)}). Put quotes around a "
                "pattern such as *.csv and around text with spaces."
            )
        return []

    def invoke(self, ctx: Any) -> Any:
        flags = (
            flag
            for parameter in self.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        )
        options = frozenset(flag[2:].replace("-", "_") for flag in flags if flag.startswith("--"))
        token = terminal.OPTIONS.set(options)
        try:
            return super().invoke(ctx)
        except DataError as error:
            raise DataError(terminal.worded(message_of(error))) from error
        finally:
            terminal.OPTIONS.reset(token)


app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
_ANALYSES = (run, fit, measures, psychometric, discrim, rindex, bet)
for _command in (*_ANALYSES, power, sequential, boundaries, demo):
    app.command(cls=Command)(_command)


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Estimate d′ and psychometric functions, with intervals, from sensory and perceptual tests.

    \b
    Examples:
      senspy-bayes demo
      senspy-bayes discrim triangle 15 30
      senspy-bayes fit yesno trials.csv --stimulus old --response said_old --subject id
      senspy-bayes run models/dod.toml --out results

    Each command has its own --help.
    """
    if version or context.invoked_subcommand is None:
        terminal.show(f"{PROGRAM} {__version__}" if version else context.get_help())
        raise typer.Exit


def invoke(arguments: list[str]) -> None:
    """Run a command line. A mistake in it is a `DataError` like any other."""
    program = typer.main.get_command(app)
    try:
        with program.make_context(PROGRAM, arguments) as context:
            program.invoke(context)
    except typer.Exit:
        return
    except typer.TyperException as error:
        message = error.format_message().rstrip()
        stop = "" if message.endswith((".", "?")) else "."
        where = getattr(getattr(error, "ctx", None), "command_path", PROGRAM)
        raise DataError(f"{message}{stop} See `{where} --help`.") from None

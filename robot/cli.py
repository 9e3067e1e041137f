"""The `piloc` command. Start-up is slow on a Pi, so only the command asked for is imported."""

import importlib
import os
import signal
import sys

import click

from piloc.errors import InputError
from robot.util.log import fail

COMMANDS = {
    "demo": "demo",
    "run": "run",
    "watch": "watch",
    "teleop": "teleop",
    "monitor": "monitor",
    "bridge": "bridge",
    "set-pose": "steering.set_pose",
    "search": "steering.search",
    "load-map": "steering.load_map",
    "mapping": "mapping",
    "hold": "steering.hold",
    "release": "steering.release",
    "stop-motors": "stop_motors",
    "replay": "replay",
    "map": "map",
    "landmarks": "landmarks",
    "calibrate": "calibrate",
    "eval": "evaluate",
    "inspect": "inspect",
    "bench": "bench",
    "doctor": "doctor",
    "install": "install",
    "token": "token",
}
"""Each command's module in `robot.commands`, and its name there if not `command`, in the help's order."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            module, _, name = COMMANDS[cmd_name].partition(".")
            command: click.Command = getattr(
                importlib.import_module(f"robot.commands.{module}"), name or "command"
            )
            return command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        from robot.settings.validate import suggestion

        hint = suggestion(cmd_name, COMMANDS) or f"; the commands are {', '.join(COMMANDS)}"
        raise InputError(f"there is no command {cmd_name!r}{hint}")


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  piloc demo\n  piloc replay drive.clf --map office.yaml --out poses.csv",
)
@click.version_option(package_name="piloc", prog_name="piloc", message="%(prog)s %(version)s")
def piloc() -> None:
    """Localize a robot with a lidar and a map."""


def main() -> None:
    # The matrices here are tiny: a pool of BLAS threads would only spin, on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(execute(sys.argv[1:]))


def execute(words: list[str]) -> int:
    """Runs one command line, and returns its exit status."""
    try:
        with piloc.make_context("piloc", words or ["--help"]) as context:
            piloc.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.UsageError as error:
        # Too few values for an option is found before the command has a context.
        named = [word for word in words[:1] if word in COMMANDS]
        command = error.ctx.command_path if error.ctx else " ".join(["piloc", *named])
        message = error.format_message()
        stop = "" if message.rstrip(")").endswith((".", "?")) else "."
        fail(f"{message}{stop} See `{command} --help`.")
        return 2
    except click.ClickException as error:
        fail(error.format_message())
        return error.exit_code
    except InputError as error:
        fail(str(error))
        return 2
    except (KeyboardInterrupt, click.Abort):
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        fail(str(error))
        return 1
    return 0

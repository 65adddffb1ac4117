"""`migrate`."""

from __future__ import annotations

import os
import tempfile
from importlib import import_module

import click

from dststore.cli import output, parsing, progress
from dststore.cli.failures import Failure
from dststore.interchange.escapes import escape
from dststore.interchange.migration.job import Incomplete, Job

_LOSSES_IN_MEMORY = 1 << 20  # bytes


@click.command("migrate", cls=parsing.Command)
@click.argument("source", shell_complete=parsing.complete_file)
@click.argument("target", required=False, shell_complete=parsing.complete_file)
@click.option(
    "--from",
    "library",
    type=click.Choice(["diskcache", "shelve", "sqlitedict", "lmdb"]),
    required=True,
    help="The library that wrote SOURCE.",
)
@click.option(
    "--trust-pickles",
    is_flag=True,
    help="Accept the pickles in SOURCE. They can run any code, now or when your program reads "
    "them.",
)
@click.option(
    "--partial",
    is_flag=True,
    help="Make TARGET even if some entries cannot be copied. They are still named, and the exit "
    "status is still 3.",
)
def migrate_command(
    source: str, target: str | None, library: str, trust_pickles: bool, partial: bool
) -> None:
    """Copy a store of diskcache, shelve, sqlitedict or LMDB.

    Stop the programs that use SOURCE first. Its files are never changed. For diskcache, TARGET is
    a directory for dststore.diskcache, by default SOURCE itself. For the others it is a store, by
    default SOURCE with .dst added. A store that has data in it is refused.

    Each entry that cannot be copied is printed on its own line. If there are any, TARGET is not
    made, and the exit status is 3.

    \b
    Examples:
      dststore migrate .cache --from diskcache --trust-pickles
      dststore migrate notes.shelf notes.dst --from shelve --trust-pickles
      dststore migrate images.lmdb --from lmdb
    """
    if not source or target == "":
        raise click.UsageError("SOURCE and TARGET cannot be empty")
    if target is None:
        named = source.rstrip("/")
        named = os.path.abspath(named) if os.path.basename(named) in (".", "..") else named
        target = source if library == "diskcache" else f"{named}.dst"
    with tempfile.SpooledTemporaryFile(_LOSSES_IN_MEMORY) as losses:  # They would break the bar.

        def name_loss(line: str) -> None:
            losses.write(f"not copied: {escape(line)}\n".encode())

        job = Job(source, target, trust_pickles, partial, name_loss)
        try:
            _run(job, library)
        except Incomplete:
            raise Failure(
                f"{source}: nothing was copied, because {_entries(job.lost)} cannot be, such as "
                f"{job.first_loss}; to copy the rest, add --partial"
            ) from None
        finally:
            losses.seek(0)
            output.write(losses)
    expired = f", and left out {job.expired:,} that had expired" if job.expired else ""
    output.report(f"Copied {_entries(job.copied)} from {source} to {target}{expired}.")
    output.write_lines(map(escape, job.notes))
    if job.lost:
        raise Failure(f"{target} lacks {_entries(job.lost)}, such as {job.first_loss}")


def _run(job: Job, library: str) -> None:
    module = import_module(f"dststore.interchange.migration.from_{library}")
    with progress.bar(
        "Migrating", lambda: int(job.fraction * 1000), 1000, lambda _: _entries(job.copied)
    ):
        module.migrate(job)


def _entries(count: int) -> str:
    return f"{count:,} {'entry' if count == 1 else 'entries'}"

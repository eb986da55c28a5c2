"""The command line, for a site whose analyst does not write Python."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from . import sites
from .errors import AuxTransError, DataError, FormulaError, StorageError, collected_warnings
from .rule import FEWEST_ROWS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("auxtrans", description="Take part in an auxtrans study.")
    about = "Answer a lead hospital's plan from your own patients. It writes sums, not rows."
    commands = parser.add_subparsers(dest="command", required=True)
    reply = commands.add_parser("reply", help=about, description=about)
    reply.add_argument("plan", help="the file that the lead sent")
    reply.add_argument("data", help="your patients: CSV, Excel, Stata, SPSS or SAS")
    reply.add_argument("--site", required=True, help="your site's name")
    reply.add_argument(
        "-o", "--out", "--output", help="the file to write; by default reply-SITE.json"
    )
    reply.add_argument(
        "--min-count",
        type=int,
        default=FEWEST_ROWS,
        help="the fewest patients in a group that sums are sent of (default %(default)s)",
    )
    reply.add_argument("--id", help="the column that tells patients apart, if some have many rows")
    reply.add_argument(
        "--epsilon",
        type=float,
        help="add noise, so that the reply is differentially private at this epsilon, such as 4",
    )
    reply.add_argument("--sheet", help="a workbook's sheet, if several have the plan's columns")
    reply.add_argument(
        "--encoding", help="the text's encoding, such as cp1250, if the guess is wrong"
    )
    return parser


def _output_path(options: argparse.Namespace) -> Path:
    site = re.sub(r"[^\w-]+", "_", options.site)
    return Path(options.out or f"reply-{site}.json")


def _check_paths(plan: str, data: str, out: Path) -> None:
    """Refuse files that were given in the wrong order, or a reply that would replace either."""
    if data.endswith(".json") and not plan.endswith(".json"):
        raise StorageError("The plan comes first, and then your data. Swap the two.")
    if os.path.realpath(out) in map(os.path.realpath, (plan, data)):
        raise StorageError(f"The reply would replace {out}. Give --out another name.")


def _print_error(error: AuxTransError) -> None:
    notes = getattr(error, "__notes__", ())
    advice = "No reply was written."
    if isinstance(error, DataError | FormulaError):
        advice += " Correct the file; only the lead can change the formula."
    print(f"Error: {error}", *notes, advice, sep="\n", file=sys.stderr)


def _print_reply(reply: sites.Reply, warnings: Sequence[object], out: Path) -> None:
    print(reply)
    for message in warnings:
        print(f"\nWarning: {message}")
    if warnings:
        advice = "Check the warnings, and run this again if you correct the data. Then"
    else:
        advice = "Read the above, then"
    print(f"\nWrote {out}. {advice} send that file to the lead.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a console may lack a label's characters
    out = _output_path(options)
    try:
        _check_paths(options.plan, options.data, out)
        with collected_warnings() as warnings:
            reply = sites.reply(
                options.plan,
                options.data,
                options.site,
                min_count=options.min_count,
                epsilon=options.epsilon,
                id=options.id,
                sheet=options.sheet,
                encoding=options.encoding,
            )
        reply.save(out)
    except AuxTransError as error:
        _print_error(error)
        return 1
    _print_reply(reply, warnings, out)
    return 0


if __name__ == "__main__":
    sys.exit(main())

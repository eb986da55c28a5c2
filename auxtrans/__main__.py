"""The command line, for a site whose analyst does not write Python."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from . import sites
from .errors import AuxTransError, StorageError, collected_warnings
from .rule import FEWEST_ROWS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("auxtrans", description="Take part in an auxtrans study.")
    about = "Answer a lead hospital's plan from your own patients. No patient's row is written."
    reply = parser.add_subparsers(dest="command", required=True).add_parser(
        "reply", help=about, description=about
    )
    reply.add_argument("plan", help="the file that the lead sent")
    reply.add_argument("data", help="your patients: CSV, Excel, Stata or SPSS")
    reply.add_argument("--site", required=True, help="your site's name")
    reply.add_argument(
        "-o", "--out", "--output", help="the file to write; by default reply-SITE.json"
    )
    reply.add_argument(
        "--min-count",
        type=int,
        default=FEWEST_ROWS,
        help="the fewest patients behind any figure (default %(default)s)",
    )
    reply.add_argument("--sheet", help="a workbook's sheet, if several have the plan's columns")
    reply.add_argument("--encoding", help="a text file's encoding, if the guess is wrong")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    given = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    name = re.sub(r"[^\w-]+", "_", given.site)
    out = Path(given.out or f"reply-{name}.json")
    try:
        if given.data.endswith(".json") and not given.plan.endswith(".json"):
            raise StorageError("The plan comes first, and then your data. Swap the two.")
        if out.resolve() in (Path(given.plan).resolve(), Path(given.data).resolve()):
            raise StorageError(f"The reply would replace {out}. Give --out another name.")
        with collected_warnings() as warnings:
            reply = sites.reply(
                given.plan,
                given.data,
                given.site,
                min_count=given.min_count,
                sheet=given.sheet,
                encoding=given.encoding,
            )
        reply.save(out)
    except AuxTransError as error:
        advice = "No reply was written. Correct the file; only the lead can change the formula."
        print(
            f"Error: {error}", *getattr(error, "__notes__", ()), advice, sep="\n", file=sys.stderr
        )
        return 1
    print(reply, *(f"\nWarning: {message}" for message in warnings), sep="\n")
    step = (
        "Check the warnings, and run this again if you correct the data. Then"
        if warnings
        else "Read the above, then"
    )
    print(f"\nWrote {out}. {step} send that file to the lead.")
    return 0


if __name__ == "__main__":
    sys.exit(main())

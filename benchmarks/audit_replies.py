"""Search generated sites' replies for combinations of sums that rest on a few patients.

python benchmarks/audit_replies.py [--first 0] [--sites 1000]

Each site answers one to three rounds. The auditor is tests/support/site_auditor.py.
"""

import sys
from pathlib import Path

import joblib
from common import options

SUPPORT = str(Path(__file__).parents[1] / "tests" / "support")


def one_site(seed):
    if SUPPORT not in sys.path:
        sys.path.insert(0, SUPPORT)
    from risky_sites import audit_site, risky_site

    audit = audit_site(risky_site(seed))
    return audit and (seed, audit.replies, audit.leaks(), audit.unexplained)


def main():
    chosen = options(__doc__, first=0, sites=1000)
    seeds = range(chosen.first, chosen.first + chosen.sites)
    audits = list(filter(None, joblib.Parallel(-1)(map(joblib.delayed(one_site), seeds))))
    faulty = [audit for audit in audits if audit[2] or audit[3]]
    for seed, _, leaks, unexplained in faulty:
        print(f"Site {seed}: {unexplained} figures unexplained; small groups in {list(leaks)}")
    replies = sum(audit[1] for audit in audits)
    print(f"{len(audits)} sites could reply, and sent {replies} replies. {len(faulty)} had faults.")
    sys.exit(bool(faulty))


if __name__ == "__main__":
    main()

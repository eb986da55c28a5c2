"""An auditor of exact replies, which searches them for combinations that rest on a few patients.

It shares no logic with the writer. It reads the files, as a lead would, and it has the site's rows.
First it works out which figures are true sums, and of what, by trying each reading that the manual
allows. Then it searches the span of those sums exhaustively, where the writer only uses bounds.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.optimize import brentq
from scipy.special import expit

from auxtrans.data import Remarks, Sheet, Table


def few_patients(vectors, patients, limit):
    """Find fewer than ``limit`` patients outside whom some combination of the vectors is 0.

    Taking them out lowers the rank. So if m of them are left to find, one has a leverage of 1/m or
    more, and the search tries each such patient in turn.
    """
    vectors = np.transpose([each / np.linalg.norm(each) for each in vectors if np.any(each)])
    basis = orth(vectors, rcond=1e-9)
    tried = set()

    def search(hat, removed):
        leverage = np.bincount(patients, np.diag(hat))
        for patient in np.flatnonzero(leverage > 1 / (limit - 1 - len(removed)) - 1e-7):
            group = removed | {patient}
            if group in tried:
                continue
            tried.add(group)
            own = patients == patient
            spare = np.eye(own.sum()) - hat[np.ix_(own, own)]
            if np.linalg.eigvalsh(spare)[0] < 1e-9:
                return group
            if len(group) < limit - 1:
                without = hat + hat[:, own] @ np.linalg.solve(spare, hat[own])
                if found := search(without * np.outer(~own, ~own), group):
                    return found
        return None

    return search(basis @ basis.T, frozenset()) if limit > 1 else None


def _agree(figure, truth, size):
    return np.abs(np.asarray(figure) - truth) <= 5e-8 * np.asarray(size)


def _centred(values):
    return np.nan_to_num(values - np.nanmean(values))


def _build(plan, rows):
    design = plan.covariates.build(Sheet(Table(rows, "rows")), Remarks(), unseen="commonest")
    assert len(design.rows) == len(rows), "the auditor needs complete covariates"
    return np.asarray(design.x)


def _readings_of_design(plan, rows, patients, limit):
    """Yield the design as it is, with rare levels merged, and with rare third values too."""
    yield _build(plan, rows)
    rows = rows.copy()
    for name, levels in plan.covariates.levels.items():
        known = pd.Categorical(rows[name].where(rows[name].isin(levels.values)), levels.values)
        known = known.fillna(levels.values[levels.commonest])
        people = pd.Series(patients).groupby(known, observed=False).nunique()
        commonest = known.value_counts().idxmax()
        rows[name] = [level if people[level] >= limit else commonest for level in known]
    x = _build(plan, rows)
    yield x.copy()
    for column in x.T:
        two = pd.Series(column).value_counts().sort_index().nlargest(2).index.to_numpy()
        if len(set(patients[~np.isin(column, two)])) < limit:
            column[:] = [two[np.argmin(np.abs(two - value))] for value in column]
    yield x


def _readings_of_outcome(values, quartiles, patterns):
    """Yield an outcome cut at some of its quartiles, with its own missing values or another's."""
    for count in range(len(quartiles), 0, -1):
        for cuts in itertools.combinations(quartiles, count):
            levels = np.where(np.isnan(values), np.nan, sum(values > cut for cut in cuts))
            yield levels
            for observed, fill in itertools.product(patterns, range(count + 1)):
                yield np.where(observed, np.nan_to_num(levels, nan=fill), np.nan)


def _quartiles(values):
    seen = values[~np.isnan(values)]
    distinct = np.unique(seen)
    return np.unique([*np.quantile(seen, (0.25, 0.5, 0.75)), *distinct[-2:-1]])


def _expected_levels(outcomes, signs, score):
    """Add up the fitted probabilities of every cut, each less its mean."""
    total = np.zeros(len(score))
    for j, levels in outcomes.items():
        seen = ~np.isnan(levels)
        for cut in np.unique(levels[seen])[:-1]:
            share = np.mean(levels[seen] > cut if signs[j] >= 0 else levels[seen] <= cut)
            shift = brentq(lambda a, s=seen, p=share: expit(a + score[s]).mean() - p, -99, 99)
            total[seen] += expit(shift + score[seen]) - share
    return total


@dataclass
class Audit:
    """What a site's replies to all rounds hold. A column is named by a key, and stored once."""

    patients: np.ndarray
    limit: int
    replies: int
    columns: dict = field(default_factory=dict)
    reads: dict = field(default_factory=dict)
    weights: set = field(default_factory=set)  # the columns that are summed against the others
    products: set = field(default_factory=set)  # the pairs whose true sum is in a file
    unexplained: int = 0  # figures that are no true sum, beyond those that were declared so
    is_guessing: bool = False  # no true sum shows how some outcome was read

    def add(self, key, values, reads):
        self.columns[key] = values
        self.reads[key] = frozenset(reads)

    def vector(self, key):
        values = self.columns[key]
        return values - np.median(values)

    def tells_of(self, a, b):
        """Tell whether a file has the true sum of a pair's products, and not just a lucky guess.

        Independence is the usual stand-in, and where it is true it tells a reader nothing.
        """
        if frozenset([a, b]) not in self.products:
            return False
        one, other = self.columns[a], self.columns[b]
        return abs(_centred(one) @ other) > 1e-9 * len(one) * one.std() * other.std()

    def leaks(self):
        """List each group of a few patients that was found, with where."""
        ones = np.ones(len(self.patients))
        searches = {"weights": [ones, *map(self.vector, self.weights)]}
        for first, second in itertools.combinations_with_replacement(set(self.reads.values()), 2):
            one = [key for key, reads in self.reads.items() if reads <= first]
            other = [key for key, reads in self.reads.items() if reads <= second]
            pairs = [each for each in itertools.product(one, other) if self.tells_of(*each)]
            if pairs:
                sums = [self.vector(a) * self.vector(b) for a, b in pairs]
                # No file has the total of a round's fitted values, but its products may imply it.
                totals = {key for key in (*one, *other) if self.reads[key] != {"expected"}}
                totals.update(*pairs)
                searches[first, second] = [ones, *map(self.vector, totals), *sums]
        found = {at: few_patients(each, self.patients, self.limit) for at, each in searches.items()}
        return {place: sorted(map(int, group)) for place, group in found.items() if group}


def _find_columns(audit, plan, rows, reply, same_variable):
    """Find the reading of each design column that has the reply's mean and variance."""
    readings = list(_readings_of_design(plan, rows, audit.patients, audit.limit))
    reads = {}
    for term, span in plan.covariates.spans().items():
        names = {same_variable.get(name, name) for name in plan.covariates.reads([term])}
        reads.update(dict.fromkeys(span, names))
    for k, mean, variance in zip(reply["columns"], reply["mean"], reply["variance"], strict=True):
        for x in readings:
            moments = [x[:, k].mean(), x[:, k].var()]
            if _agree([mean, variance], moments, abs(mean) + variance).all():
                audit.add(k, x[:, k], reads[k])
                audit.products.add(frozenset([k]))
                break
        else:
            raise AssertionError(f"No reading gives the mean of {plan.covariates.names[k]}")
    return readings[-1]


def _find_outcomes(audit, plan, rows, given, reply, same_variable):
    """Find the reading of each outcome that explains the most associations, and count the rest."""
    names = [each.name for each in plan.outcomes]
    values = {j: rows[name].to_numpy(float) for j, name in enumerate(names) if name in rows}
    patterns = [np.ones(len(rows), bool), *(~np.isnan(each) for each in values.values())]
    x = np.transpose([audit.columns[k] for k in reply["columns"]])

    def likelihood(reading):
        """Prefer the reading that explains more. In a tie, prefer one that the manual describes."""
        is_true, levels = reading
        lacking = np.isnan(levels)
        is_few = 0 < len(set(audit.patients[lacking])) < audit.limit
        differences = [set(audit.patients[lacking != np.isnan(each)]) for each in outcomes.values()]
        is_near = any(0 < len(each) < audit.limit for each in differences)
        return is_true.sum(), not is_few, not is_near

    outcomes = {}
    unexplained = set()
    for j in map(names.index, reply["outcomes"]):
        figures = np.array(reply["association"][j])
        size = len(x) * x.std(axis=0)
        quartiles = _quartiles(given[names[j]].to_numpy(float))
        readings = [
            (_agree(figures, _centred(levels) @ x, size), levels)
            for levels in _readings_of_outcome(values[j], quartiles, patterns)
            if _agree(reply["noise"][j], np.sum(_centred(levels) ** 2), len(x))
        ]
        assert readings, f"No reading gives the sum of squares of {names[j]}"
        is_true, outcomes[j] = max(readings, key=likelihood)
        audit.is_guessing |= not is_true.any() and len(readings) > 1
        # One sum over the observed rows serves all the outcomes that have those rows.
        lacking = tuple(np.flatnonzero(np.isnan(outcomes[j])))
        unexplained.update((lacking or j, k) for k in np.flatnonzero(~is_true))
        parts = {("level", j): _centred(outcomes[j])}
        if np.nanmean(outcomes[j]) % 1:  # the fraction can tell the observed rows' sums too
            parts["observed", j] = 1.0 * np.isnan(outcomes[j])
        for key, part in parts.items():
            audit.add(key, part, [same_variable.get(names[j], names[j])])
            audit.weights.add(key)
            # A figure of 0 is what independence gives, even where two true parts cancel.
            for k in itertools.compress(reply["columns"], is_true & ~_agree(figures, 0, size)):
                audit.products.add(frozenset([key, k]))
    return outcomes, len(unexplained)


def _find_products(audit, reply, w, outcomes):
    """Find the Hessian's entries that are true sums, and count the rest."""
    block = reply["columns"][: len(reply["hessian"])]
    audit.weights.update(block)
    if not block:
        return 0
    hessian = np.diag(reply["diagonal"][: len(block)])
    for k, row in enumerate(reply["hessian"]):
        hessian[k, :k] = hessian[:k, k] = row
    x = np.transpose([audit.columns[k] for k in block])
    information = np.array(reply["information"])
    covariance = np.atleast_2d(np.cov(x.T, bias=True))
    along = np.outer(hessian @ w[block], hessian @ w[block])
    excess = np.diag(hessian - information.sum() * covariance)
    rank_one = np.linalg.lstsq(np.diag(along)[:, None], excess)[0] * along
    size = information.sum() * np.outer(x.std(axis=0), x.std(axis=0))
    # Format 1 took each outcome's own rows.
    by_outcome = sum(
        information[j] * np.atleast_2d(np.cov(x[~np.isnan(levels)].T, bias=True))
        for j, levels in outcomes.items()
    )
    is_true = _agree(hessian - rank_one, information.sum() * covariance, size)
    is_true |= _agree(hessian, by_outcome, size)
    for a, b in np.argwhere(is_true):
        audit.products.add(frozenset([block[a], block[b]]))
    return np.count_nonzero(np.tril(~is_true, -1))


def _find_gradient(audit, plan, reply, outcomes, design):
    """Find the columns whose gradient is a true sum, and count the rest."""
    x = np.transpose([audit.columns[k] for k in reply["columns"]])
    score = x @ plan.w[reply["columns"]]
    for name in reply["withheld"].get("size", []):
        k = plan.covariates.names.index(name)
        score += plan.w[k] * design[:, k]
    if not plan.w[reply["columns"]].any():
        return 0
    expected = _expected_levels(outcomes, plan.signs, score - score.mean())
    figures = np.sum(reply["gradient"], axis=0) + plan.signs @ reply["association"]
    is_true = _agree(figures, expected @ x, len(x) * x.std(axis=0))
    if is_true.any():
        key = ("expected", plan.round)
        audit.add(key, expected, ["expected"])
        audit.weights.add(key)
        for k in itertools.compress(reply["columns"], is_true):
            audit.products.add(frozenset([key, k]))
    return 0 if audit.is_guessing else np.count_nonzero(~is_true)


def audit_replies(rounds, given, patients=None, same_variable=None):
    """Audit one site. ``rounds`` has each plan with the content of the reply's file.

    ``same_variable`` maps columns that are known to exclude or contain each other to one name.
    """
    first = rounds[0][1]
    limit = first["min_count"]
    patients = np.arange(len(given)) if patients is None else np.asarray(patients)
    # The rows are those with some outcome, of the ones that were sent or of a few more.
    present = [each.name for each in rounds[0][0].outcomes if each.name in given]
    others = [name for name in present if name not in first["outcomes"]]
    choices = itertools.chain(*(itertools.combinations(others, k) for k in range(len(others) + 1)))
    kept = (given[[*first["outcomes"], *more]].notna().any(axis=1) for more in choices)
    used = next(each.to_numpy() for each in kept if each.sum() == first["rows"])
    rows = given[used]

    audit = Audit(pd.factorize(patients[used])[0], limit, len(rounds))
    for plan, reply in rounds:
        design = _find_columns(audit, plan, rows, reply, same_variable or {})
        outcomes, unexplained = _find_outcomes(audit, plan, rows, given, reply, same_variable or {})
        unexplained += _find_products(audit, reply, plan.w, outcomes)
        if reply["gradient"] is not None:
            unexplained += _find_gradient(audit, plan, reply, outcomes, design)
        audit.unexplained += max(unexplained - reply["replaced"], 0)
    return audit

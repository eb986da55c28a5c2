"""A first fit on real data: ``python -m auxtrans.quickstart``.

The 1996 American National Election Studies ship with statsmodels. We predict a vote for Dole
from 100 respondents. Their party leaning and their own place on a left-right scale are the
auxiliaries: known for them, but not asked of anyone new.
"""

from statsmodels.datasets import anes96

from .model import fit


def main() -> None:
    """Fit, summarise and predict."""
    survey = anes96.load_pandas().data
    study, new = survey.iloc[::9][:100], survey.drop(survey.index[::9][:100])
    formula = "vote ~ . - popul | PID + selfLR"

    res = fit(formula, study, random_state=0)
    print(res.summary())
    print("\nProbability of a vote for Dole, for three new respondents:")
    print(res.predict(new.drop(columns=["vote", "PID", "selfLR"])).head(3).round(3).to_string())

    alone = fit(formula, study, method="target_only", random_state=0)
    with_them, without = (each.evaluate(new)["auc"] for each in (res, alone))
    print(f"\nAUC on {len(new)} others: {with_them:.3f} with auxiliaries, {without:.3f} without.")


if __name__ == "__main__":
    main()

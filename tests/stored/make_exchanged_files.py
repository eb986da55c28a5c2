"""Write a plan and its replies for two rounds, the rule from them, and a treatment rule.

Run once for each new version of those formats, from the tests folder, with a new folder's name.
"""

import sys
from pathlib import Path

sys.path.insert(0, "support")
from networks import FORMULA, hospital, network, replies

import auxtrans
from auxtrans import sites

folder = Path("stored") / sys.argv[1]
folder.mkdir()
lead, others = network(2)
lead.to_csv(folder / "lead.csv", index=False)
plan = sites.plan(FORMULA, lead, random_state=0, lambda_pool=0.02)
private = sites.reply(plan, hospital(900, 7), "private", epsilon=4)
for number in (1, 2):
    plan.save(folder / f"plan{number}.json")
    answers = [*replies(plan, others), private]
    for at, reply in enumerate(answers):
        reply.save(folder / f"reply{number}{at}.json")
    res, plan = sites.fit(plan, lead, answers), sites.refine(plan, lead, answers)
res.save(folder / "rule.json")
trial, registry = (
    rows.assign(score=rows.score + rows.smoker * rows.x4)
    for rows in (hospital(300, 1), hospital(900, 2))
)
rule = auxtrans.treatment_rule("score ~ . - early", trial, "smoker", registry, random_state=0)
rule.save(folder / "treatment.json")
scores = {"rule": res.predict(lead), "treatment": rule.predict(lead)}
lead[[]].assign(**scores).to_csv(folder / "scores.csv", index=False)

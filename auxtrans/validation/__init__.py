"""How well a rule predicts other patients: splits, refits, measures and decisions."""

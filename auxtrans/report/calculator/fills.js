// Fills blanks as design/fill_regressions.py does, from the regressions that fills.py wrote.
"use strict";
const fillBlanks = (() => {
  const clip = (value, low, high) => Math.min(Math.max(value, low), high);
  const dot = (a, b) => a.reduce((total, value, k) => total + value * b[k], 0);

  // Gauss-Jordan elimination. A positive definite matrix needs no pivoting.
  function solve(matrix, right) {
    const rows = matrix.map((row, k) => [...row, right[k]]);
    rows.forEach((pivot, k) => {
      for (const row of rows.filter((each) => each !== pivot)) {
        const factor = row[k] / pivot[k];
        pivot.forEach((value, j) => {
          row[j] -= factor * value;
        });
      }
    });
    return rows.map((row, k) => row[rows.length] / row[k]);
  }

  function standardised(predictor, answer) {
    const { choices, numbers, level, low, high, centre, sd } = predictor;
    let value = clip(answer.number, low, high);
    if (numbers.length) {
      value = +(choices ? choices[answer.choice] === level : numbers[level] === answer.number);
    }
    return (value - centre) / sd;
  }

  // The conditional mean of the number, or of each level's indicator but the first's.
  function expected(regression, answers) {
    const { predictors, among, withColumn, sds, low, high } = regression;
    const given = [...predictors.keys()].filter((k) => !answers.get(predictors[k].key).blank);
    const z = given.map((k) => standardised(predictors[k], answers.get(predictors[k].key)));
    const weights = solve(given.map((k) => given.map((j) => among[k][j])), z);
    return regression.centres.map((centre, j) => {
      const mean = dot(weights, given.map((k) => withColumn[k][j]));
      return clip(centre + mean * sds[j], low, high);
    });
  }

  function fillNumber(regression, [mean], entry) {
    const { step } = regression;
    const steps = Math.floor(Number((mean / step).toFixed(9)) + 0.5);
    const number = step ? Number((steps * step).toFixed(10)) : mean;
    return { mean, number, choice: entry.numbers.indexOf(number) };
  }

  function fillLevel(regression, others) {
    const shares = [Math.max(1 - others.reduce((a, b) => a + b, 0), 0), ...others];
    const total = shares.reduce((a, b) => a + b, 0);
    const chances = shares.map((share) => share / total);
    const rounded = chances.map((chance) => Number(chance.toFixed(9)));
    const level = rounded.indexOf(Math.max(...rounded));
    const number = regression.numbers[level] ?? NaN;
    return { chances, mean: number, number, choice: regression.choices?.indexOf(level) };
  }

  // For each blank, its conditional `mean` or its levels' `chances`, and the nearest answer.
  return (regressions, entries, answers) => {
    const fills = new Map();
    for (const regression of regressions.filter((each) => answers.get(each.key).blank)) {
      const fill = regression.numbers.length ? fillLevel : fillNumber;
      const entry = entries.find((each) => each.key === regression.key);
      fills.set(entry.key, fill(regression, expected(regression, answers), entry));
    }
    return fills;
  };
})();

// Interprets the rule that calculator_rule.py wrote.
// A missing value is NaN, and True and False are 1 and 0.
"use strict";
(() => {
  const rule = JSON.parse(document.getElementById("model").textContent);
  const FAR = 6; // standard deviations from the typical value, beyond which an entry is queried
  const MOST_NAMED = 6; // more entries than this are counted, and not named
  const isMissing = Number.isNaN;
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  class Refusal extends Error {}
  const refuse = (message) => {
    throw new Refusal(message);
  };

  // The operators of formula/arithmetic.py. `run.rounding` comes from the rule's dialect.
  const nearly = (run, a, b) => Math.abs(a - b) < Math.min(run.rounding * Math.abs(a), 1e-6);

  function compare(run, a, b, test) {
    if (isMissing(a) || isMissing(b)) return NaN;
    return +test(a, nearly(run, a, b) ? a : b);
  }

  function condition(run, a) {
    if (isMissing(a) || a === 0 || a === 1) return a;
    return refuse(`${run.name} needs values of 0 or 1.`);
  }

  // One `decisive` operand settles the result, even if the other is missing.
  function logic(run, a, b, decisive) {
    const operands = [condition(run, a), condition(run, b)];
    return operands.includes(decisive) ? decisive : a * b;
  }

  // As in Python, the remainder has the divisor's sign.
  function remainder(a, b) {
    const truncated = a % b;
    const signsDiffer = (truncated < 0) !== (b < 0);
    return truncated && signsDiffer ? truncated + b : truncated;
  }

  // As in numpy, a half goes to the even number.
  const rint = (a) => (Math.abs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a));

  function heaviside(a, atZero) {
    if (isMissing(a)) return NaN;
    return a === 0 ? atZero : +(a > 0);
  }

  function nanToNum(a, forMissing, top, bottom) {
    if (isMissing(a)) return forMissing;
    if (a === Infinity) return top;
    return a === -Infinity ? bottom : a;
  }

  function where(test, a, b) {
    if (isMissing(test)) return NaN;
    return test ? a : b;
  }

  const isNegative = (a) => a < 0 || Object.is(a, -0);

  // Neighbouring numbers of one sign have neighbouring bit patterns.
  function nextAfter(a, towards) {
    if (isMissing(a + 0 * Math.sign(towards))) return NaN;
    if (a === towards) return towards;
    if (a === 0) return Math.sign(towards) * Number.MIN_VALUE;
    const bits = new BigInt64Array(new Float64Array([a]).buffer);
    const awayFromZero = (a < towards) === (a > 0);
    bits[0] += awayFromZero ? 1n : -1n;
    return new Float64Array(bits.buffer)[0];
  }

  // A table of `edges`, with a value `at` each of them and one `between` each pair.
  function locate(table, x) {
    const below = table.edges.filter((edge) => edge < x).length;
    return table.edges[below] === x ? table.at[below] : table.between[below];
  }

  function spline(run, x, table) {
    if (!Number.isFinite(x)) return NaN;
    const low = table.edges[0];
    const high = table.edges[table.edges.length - 1];
    if ((x < low || x > high) && table.cyclic) {
      x = Math.min(low + remainder(x - low, high - low), high);
    } else if ((x < low || x > high) && !table.straight) {
      run.cautions.add(`${run.name} is outside the range that it was fitted on.`);
    }
    const piece = locate(table, x);
    if (piece === null || Array.isArray(piece)) return piece ?? NaN;
    const t = (x - piece.middle) / piece.half;
    return piece.columns.map((powers) => powers.reduceRight((value, c) => value * t + c, 0));
  }

  // Orthogonal polynomials, by their three-term recurrence.
  function poly(run, x, { centres, norms }) {
    const p = [1];
    centres.forEach((centre, k) => {
      const previous = k ? (norms[k] / norms[k - 1]) * p[k - 1] : 0;
      p.push((x - centre) * p[k] - previous);
    });
    return p.map((value, k) => value / Math.sqrt(norms[k])).slice(1);
  }

  // The operations that need only their operands.
  const PLAIN = {
    mul: (a, b) => a * b,
    truediv: (a, b) => a / b,
    floordiv: (a, b) => (b === 0 ? a / b : Math.round((a - remainder(a, b)) / b)),
    mod: remainder,
    fmod: (a, b) => a % b,
    pow: (a, b) => (a === 1 ? 1 : a ** b),
    neg: (a) => -a,
    pos: (a) => a,
    exp2: (a) => 2 ** a,
    logaddexp: (a, b) => Math.max(a, b) + Math.log1p(Math.exp(-Math.abs(a - b))),
    logaddexp2: (a, b) => Math.max(a, b) + Math.log1p(2 ** -Math.abs(a - b)) / Math.LN2,
    ldexp: (a, b) => a * 2 ** b,
    conjugate: (a) => a,
    copysign: (a, b) => (isNegative(b) ? -Math.abs(a) : Math.abs(a)),
    signbit: (a) => (isMissing(a) ? NaN : +isNegative(a)),
    nextafter: nextAfter,
    spacing: (a) => nextAfter(a, a < 0 ? -Infinity : Infinity) - a,
    square: (a) => a * a,
    reciprocal: (a) => 1 / a,
    absolute: Math.abs,
    fabs: Math.abs,
    rint,
    round: (a, d) => (d < 0 ? rint(a / 10 ** -d) * 10 ** -d : rint(a * 10 ** d) / 10 ** d),
    deg2rad: (a) => a * (Math.PI / 180),
    radians: (a) => a * (Math.PI / 180),
    rad2deg: (a) => a * (180 / Math.PI),
    degrees: (a) => a * (180 / Math.PI),
    heaviside,
    maximum: Math.max,
    minimum: Math.min,
    fmax: (a, b) => (isMissing(a) || b > a ? b : a),
    fmin: (a, b) => (isMissing(a) || b < a ? b : a),
    isnan: (a) => +isMissing(a),
    isfinite: (a) => +Number.isFinite(a),
    isinf: (a) => (isMissing(a) ? NaN : +!Number.isFinite(a)),
    truth: (a) => (isMissing(a) ? NaN : +(a !== 0)),
    fillna: (a, b) => (isMissing(a) ? b : a),
    nan_to_num: nanToNum,
    unless_missing: (a, b) => (isMissing(a) ? NaN : b),
    where,
    isin: (a, ...members) => (isMissing(a) ? NaN : +members.includes(a)),
    scale: (a, centre, sd) => (a - centre) / sd,
    powers: (a, degree) => Array.from({ length: degree }, (_, k) => a ** (k + 1)),
    steps: (a, table) => (isMissing(a) ? table.missing : locate(table, a)) ?? NaN,
    recode: (a, table) => table.to[table.from.indexOf(a)] ?? NaN,
    columns: (...values) => values,
    label: (text) => text ?? NaN,
  };
  const SAME_NAME = "exp expm1 log log2 log10 log1p sqrt cbrt sign floor ceil trunc hypot";
  for (const name of SAME_NAME.split(" ")) PLAIN[name] = Math[name];
  for (const name of ["sin", "cos", "tan", "sinh", "cosh", "tanh"]) {
    PLAIN[name] = Math[name];
    PLAIN[`arc${name}`] = Math[`a${name}`];
  }
  PLAIN.arctan2 = Math.atan2;
  PLAIN.float_power = PLAIN.pow;

  // Those that also need the `run`: the factor's name and rounding, the answers and the cautions.
  const WITH_RUN = {
    add: (run, a, b) => (nearly(run, a, -b) ? 0 : a + b),
    sub: (run, a, b) => (nearly(run, a, b) ? 0 : a - b),
    eq: (run, a, b) => compare(run, a, b, (x, y) => x === y),
    ne: (run, a, b) => compare(run, a, b, (x, y) => x !== y),
    lt: (run, a, b) => compare(run, a, b, (x, y) => x < y),
    le: (run, a, b) => compare(run, a, b, (x, y) => x <= y),
    gt: (run, a, b) => compare(run, a, b, (x, y) => x > y),
    ge: (run, a, b) => compare(run, a, b, (x, y) => x >= y),
    and: (run, a, b) => logic(run, a, b, 0),
    or: (run, a, b) => logic(run, a, b, 1),
    xor: (run, a, b) => Math.abs(condition(run, a) - condition(run, b)),
    invert: (run, a) => 1 - condition(run, a),
    score: (run) => run.score,
    column: (run, key) => run.answers.get(key).number,
    blank: (run, key) => +run.answers.get(key).blank,
    spline,
    poly,
    chain(run, value, ...steps) {
      for (let k = 0; k < steps.length; k += 2) {
        value = operate(run, steps[k], [value, steps[k + 1]]);
      }
      return value;
    },
  };

  function operate(run, name, values) {
    if (name in PLAIN) return PLAIN[name](...values);
    if (name in WITH_RUN) return WITH_RUN[name](run, ...values);
    throw new Error(`The calculator has no operation "${name}".`);
  }

  // A table has a cell for each combination of some entries' options, the last changing fastest.
  function lookUp(run, keys, cells) {
    const answers = keys.map((key) => run.answers.get(key));
    const position = answers.reduce((before, each) => before * each.size + each.choice, 0);
    const cell = cells[position];
    if (cell === false) refuse(`${run.name} is undefined for these values.`);
    return cell ?? NaN;
  }

  function evaluate(run, tree) {
    if (!Array.isArray(tree)) return tree;
    const [name, ...rest] = tree;
    if (name === "table") return lookUp(run, ...rest);
    return operate(run, name, rest.map((each) => evaluate(run, each)));
  }

  // The answers as one factor reads them, with the fills of the blanks that it does not test for.
  function withFills(factor, answers, fills) {
    const filled = factor.filled.filter((key) => fills.has(key));
    const changed = filled.map((key) => {
      const { mean, number, choice } = fills.get(key);
      return [key, { ...answers.get(key), number: factor.takesMean ? mean : number, choice }];
    });
    return filled.length ? new Map([...answers, ...changed]) : answers;
  }

  // A factor's columns, or its position among its levels, or the chance of each.
  function factorValue(factor, given, fills, cautions) {
    const { name, rounding, levels, chances } = factor;
    if (chances && fills.has(chances.key)) {
      return { chances: fills.get(chances.key).chances, at: chances.levels, count: levels.count };
    }
    const run = { name, rounding, answers: withFills(factor, given, fills), cautions };
    const value = evaluate(run, factor.tree);
    if (levels && !isMissing(value)) {
      const match =
        levels.known.find(([level]) => level === value) ??
        levels.known.find(([level]) => typeof level === "number" && nearly(run, level, value));
      if (!match) refuse(`${name} is ${value} here, which is not one of the rule's levels.`);
      return { level: match[1], count: levels.count };
    }
    if (levels && rule.imputes) return { level: levels.missing, count: levels.count };
    const columns = [value].flat();
    if (!columns.every(Number.isFinite)) refuse(`${name} is undefined for these values.`);
    return columns;
  }

  function coded(value, coding) {
    if (coding === null) return value;
    if (value.chances) {
      const ofLevels = value.at.map((level) => coded({ level, count: value.count }, coding));
      return ofLevels[0].map((_, j) => sum(ofLevels.map((row, k) => value.chances[k] * row[j])));
    }
    if (coding.matrix) return coding.matrix[value.level];
    const indicators = Array.from({ length: value.count }, (_, k) => +(k === value.level));
    return indicators.filter((_, k) => k !== coding.reference);
  }

  // A line between each pair of knots, and the same slope beyond either end.
  function onCurve({ knots, values, slope }, x) {
    const next = knots.findIndex((knot) => x < knot);
    if (next <= 0) return values.at(next) + slope * (x - knots.at(next));
    const share = (x - knots[next - 1]) / (knots[next] - knots[next - 1]);
    return values[next - 1] + share * (values[next] - values[next - 1]);
  }

  function contribution(term, values) {
    // Every column times every column, with the first factor's changing fastest.
    const products = (columns, [factor, coding]) =>
      coded(values[factor], coding).flatMap((slow) => columns.map((fast) => fast * slow));
    const columns = term.blocks.flatMap((block) => block.reduce(products, [1]));
    if (term.curve) columns[0] = onCurve(term.curve, columns[0]);
    const change = sum(term.coefficients.map((each, k) => each * columns[k])) - term.typical;
    // An error of rounding would get the longest bar, if every term were at its typical value.
    return Math.abs(change) < 1e-13 * Math.abs(term.typical) ? 0 : change;
  }

  function readAnswer(entry, position, cautions) {
    const text = document.getElementById(`entry-${position}`).value.trim().replace("\u2212", "-");
    const blank = text === "";
    if (entry.options.length) {
      const choice = blank ? entry.options.length : Number(text);
      const size = entry.options.length + 1; // a blank is one more choice
      return { blank, choice, size, number: entry.numbers[choice] ?? NaN };
    }
    const number = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : NaN;
    if (!blank && !Number.isFinite(number)) {
      refuse(`${entry.name} is not a number. Write it as 12.5, with no units or commas.`);
    }
    if (entry.typical) {
      const [centre, sd] = entry.typical;
      if (Math.abs(number - centre) > FAR * sd) {
        cautions.add(`${entry.name} is far from its typical value. Check its units.`);
      }
    }
    return { blank, number };
  }

  function listed(entries) {
    const names = entries.slice(0, MOST_NAMED).map((entry) => entry.name).join(", ");
    const others = entries.length - MOST_NAMED;
    return others > 0 ? `${names} and ${others} more` : names;
  }

  function readAnswers(cautions) {
    const answers = new Map();
    rule.entries.forEach((entry, position) => {
      answers.set(entry.key, readAnswer(entry, position, cautions));
    });
    const used = rule.entries.filter((entry) => !entry.onlyFills);
    const blanks = used.filter((entry) => answers.get(entry.key).blank);
    const needed = blanks.filter((entry) => entry.needed);
    if (needed.length) refuse(`Enter ${listed(needed)}.`);
    if (blanks.length && [...answers.values()].every((answer) => answer.blank)) {
      cautions.add("Every entry is blank, so this is not yet about any patient.");
    } else if (blanks.length) {
      cautions.add(`Taken as missing: ${listed(blanks)}.`);
    }
    return answers;
  }

  function calculate(cautions) {
    const answers = readAnswers(cautions);
    const fills = fillBlanks(rule.regressions, rule.entries, answers);
    const valueOf = (factor) => factorValue(factor, answers, fills, cautions);
    const values = rule.factors.map(valueOf);
    const parts = rule.terms.map((term) => [term.name, contribution(term, values)]);
    if (rule.offset) parts.push(["Offset", valueOf(rule.offset)[0]]);
    const score = rule.baseline + sum(parts.map(([, value]) => value));
    return Number.isFinite(score) ? { parts, score, answers } : refuse("These values are too large.");
  }

  function percent(risk) {
    if (isMissing(risk)) return "not known"; // follow-up in this stratum had ended
    if (risk < 0.001) return "<0.1%";
    if (risk > 0.999) return ">99.9%";
    return `${(100 * risk).toFixed(1)}%`;
  }

  const className = (position) => rule.prediction.classes[position];

  // The ways in which a family may ask for its prediction to be shown.
  const SHOWN = {
    percent,
    class: className,
    likeliest: className,
    number: (mean) => String(Number(mean.toPrecision(4))),
  };

  // A rule with several predictions, such as risks by some times, has a row for each.
  function predictionRows(run) {
    return (rule.prediction.rows ?? []).map(([name, tree]) => [name, evaluate(run, tree)]);
  }

  function prediction(run, rows) {
    const { shown, tree } = rule.prediction;
    const values = rows.map(([, each]) => each);
    const value = shown === "likeliest" ? values.indexOf(Math.max(...values)) : evaluate(run, tree);
    return [value, SHOWN[shown](value)];
  }

  function addPrediction(body, name, risk) {
    const row = body.insertRow();
    row.insertCell().textContent = name;
    const cell = row.insertCell();
    cell.className = "r";
    cell.textContent = percent(risk);
    cell.dataset.value = risk;
  }

  // A contribution has a bar, scaled to the `largest`. A total is given no `largest`.
  function addRow(body, name, value, largest) {
    const isTotal = largest === undefined;
    const row = body.insertRow();
    const size = Math.abs(value);
    const tiny = size > 0 && Math.max(size, largest ?? 0) < 0.01;
    const plus = isTotal ? "" : "+";
    const sign = value < 0 ? "\u2212" : plus;
    row.insertCell().textContent = name;
    const cell = row.insertCell();
    cell.className = "r";
    cell.textContent = sign + (tiny ? size.toPrecision(3) : size.toFixed(3));
    cell.dataset.value = value;
    const track = row.insertCell();
    track.className = "track";
    if (isTotal) {
      row.className = "total";
    } else if (largest) {
      const bar = track.appendChild(document.createElement("div"));
      const width = (50 * size) / largest;
      bar.className = value < 0 ? "down" : "up";
      bar.style.width = `${width}%`;
      bar.style.marginLeft = `${value < 0 ? 50 - width : 50}%`;
    }
  }

  function show() {
    const output = document.getElementById("prediction");
    const message = document.getElementById("message");
    const body = document.getElementById("contributions");
    const breakdown = document.getElementById("breakdown");
    const predictions = document.getElementById("predictions");
    output.textContent = "\u2013";
    predictions.replaceChildren();
    delete output.dataset.value;
    body.replaceChildren();
    breakdown.hidden = true;
    try {
      const cautions = new Set();
      const { parts, score, answers } = calculate(cautions);
      const run = { score, answers, rounding: 0 };
      const rows = predictionRows(run);
      const largest = Math.max(0, ...parts.map(([, value]) => Math.abs(value)));
      [output.dataset.value, output.textContent] = prediction(run, rows);
      for (const [name, risk] of rows) addPrediction(predictions, name, risk);
      message.textContent = [...cautions].join(" ");
      addRow(body, "Baseline", rule.baseline);
      for (const [name, value] of parts) addRow(body, name, value, largest);
      addRow(body, "Score", score);
      breakdown.hidden = false;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      message.textContent = error.message;
    }
  }

  document.addEventListener("input", show);
  show();
})();

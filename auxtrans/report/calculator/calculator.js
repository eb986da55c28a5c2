// Interprets the rule that model.py wrote. A gap is NaN, and True and False are 1 and 0.
"use strict";
(() => {
  const model = JSON.parse(document.getElementById("model").textContent);
  const FAR = 6; // standard deviations
  const isGap = Number.isNaN;
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  class Refusal extends Error {}
  const refuse = (message) => {
    throw new Refusal(message);
  };

  // The operators of formula/arithmetic.py. `run.rounding` comes from the rule's dialect.
  const nearly = (run, a, b) => Math.abs(a - b) < Math.min(run.rounding * Math.abs(a), 1e-6);
  const comparison = (test) => (run, a, b) =>
    isGap(a) || isGap(b) ? NaN : +test(a, nearly(run, a, b) ? a : b);
  const condition = (run, a) =>
    isGap(a) || a === 0 || a === 1 ? a : refuse(`${run.name} needs values of 0 or 1.`);
  const logic = (decisive) => (run, a, b) =>
    [condition(run, a), condition(run, b)].includes(decisive) ? decisive : a * b;
  const remainder = (a, b) => (a % b && a % b < 0 !== b < 0 ? (a % b) + b : a % b);
  const rint = (a) => (Math.abs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a));
  const fromCell = (run, cell) =>
    cell === false ? refuse(`${run.name} is undefined for these values.`) : (cell ?? NaN);

  const isNegative = (a) => a < 0 || Object.is(a, -0);

  // Neighbouring numbers of one sign have neighbouring bit patterns.
  function nextAfter(a, towards) {
    if (isGap(a + 0 * Math.sign(towards))) return NaN;
    if (a === towards) return towards;
    if (a === 0) return Math.sign(towards) * Number.MIN_VALUE;
    const bits = new BigInt64Array(new Float64Array([a]).buffer);
    bits[0] += a < towards === a > 0 ? 1n : -1n;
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
    } else if (x < low || x > high) {
      run.cautions.add(`${run.name} is outside the range that it was fitted on.`);
    }
    const piece = locate(table, x);
    if (piece === null || Array.isArray(piece)) return piece ?? NaN;
    const t = (x - piece.middle) / piece.half;
    return piece.columns.map((powers) => powers.reduceRight((value, c) => value * t + c, 0));
  }

  function poly(run, x, { centres, norms }) {
    const p = [1];
    centres.forEach((centre, k) => {
      p.push((x - centre) * p[k] - (k ? (norms[k] / norms[k - 1]) * p[k - 1] : 0));
    });
    return p.map((value, k) => value / Math.sqrt(norms[k])).slice(1);
  }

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
    signbit: (a) => (isGap(a) ? NaN : +isNegative(a)),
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
    heaviside: (a, b) => (isGap(a) ? NaN : a === 0 ? b : +(a > 0)),
    maximum: Math.max,
    minimum: Math.min,
    fmax: (a, b) => (isGap(a) || b > a ? b : a),
    fmin: (a, b) => (isGap(a) || b < a ? b : a),
    isnan: (a) => +isGap(a),
    isfinite: (a) => +Number.isFinite(a),
    isinf: (a) => (isGap(a) ? NaN : +!Number.isFinite(a)),
    truth: (a) => (isGap(a) ? NaN : +(a !== 0)),
    fillna: (a, b) => (isGap(a) ? b : a),
    nan_to_num: (a, nan, top, bottom) =>
      isGap(a) ? nan : a === Infinity ? top : a === -Infinity ? bottom : a,
    unless_gap: (a, b) => (isGap(a) ? NaN : b),
    where: (test, a, b) => (isGap(test) ? NaN : test ? a : b),
    isin: (a, ...members) => (isGap(a) ? NaN : +members.includes(a)),
    scale: (a, centre, spread) => (a - centre) / spread,
    powers: (a, degree) => Array.from({ length: degree }, (_, k) => a ** (k + 1)),
    steps: (a, table) => (isGap(a) ? table.gap : locate(table, a)) ?? NaN,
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

  const WITH_RUN = {
    add: (run, a, b) => (nearly(run, a, -b) ? 0 : a + b),
    sub: (run, a, b) => (nearly(run, a, b) ? 0 : a - b),
    eq: comparison((a, b) => a === b),
    ne: comparison((a, b) => a !== b),
    lt: comparison((a, b) => a < b),
    le: comparison((a, b) => a <= b),
    gt: comparison((a, b) => a > b),
    ge: comparison((a, b) => a >= b),
    and: logic(0),
    or: logic(1),
    xor: (run, a, b) => Math.abs(condition(run, a) - condition(run, b)),
    invert: (run, a) => 1 - condition(run, a),
    score: (run) => run.score,
    column: (run, key) => run.answers.get(key).number,
    blank: (run, key) => +run.answers.get(key).blank,
    spline,
    poly,
    chain(run, value, ...steps) {
      for (let at = 0; at < steps.length; at += 2) {
        value = operate(run, steps[at], [value, steps[at + 1]]);
      }
      return value;
    },
  };

  function operate(run, name, values) {
    if (name in PLAIN) return PLAIN[name](...values);
    if (name in WITH_RUN) return WITH_RUN[name](run, ...values);
    throw new Error(`The calculator has no operation "${name}".`);
  }

  function evaluate(run, tree) {
    if (!Array.isArray(tree)) return tree;
    const [name, ...rest] = tree;
    if (name !== "table") return operate(run, name, rest.map((each) => evaluate(run, each)));
    const [keys, cells] = rest;
    const answers = keys.map((key) => run.answers.get(key));
    return fromCell(run, cells[answers.reduce((at, each) => at * each.size + each.choice, 0)]);
  }

  // A factor's columns, or its position among its levels.
  function factorValue(factor, answers, cautions) {
    const { name, rounding, levels } = factor;
    const run = { name, rounding, answers, cautions };
    const value = evaluate(run, factor.tree);
    if (levels && !isGap(value)) {
      const found =
        levels.known.find(([level]) => level === value) ??
        levels.known.find(([level]) => typeof level === "number" && nearly(run, level, value));
      if (!found) refuse(`${name} is ${value} here, which is not one of the rule's levels.`);
      return { level: found[1], count: levels.count };
    }
    if (levels && model.imputes) return { level: levels.gap, count: levels.count };
    const columns = [value].flat();
    if (!columns.every(Number.isFinite)) refuse(`${name} is undefined for these values.`);
    return columns;
  }

  function coded(value, coding) {
    if (coding === null) return value;
    if (coding.matrix) return coding.matrix[value.level];
    const dummies = Array.from({ length: value.count }, (_, level) => +(level === value.level));
    return dummies.filter((_, level) => level !== coding.reference);
  }

  function contribution(term, values) {
    // Every column times every column, with the first factor's changing fastest.
    const products = (columns, [factor, coding]) =>
      coded(values[factor], coding).flatMap((slow) => columns.map((fast) => fast * slow));
    const columns = term.blocks.flatMap((block) => block.reduce(products, [1]));
    return sum(term.coefficients.map((each, k) => each * columns[k])) - term.typical;
  }

  function readAnswer(entry, at, cautions) {
    const text = document.getElementById(`entry-${at}`).value.trim().replace("\u2212", "-");
    const blank = text === "";
    if (entry.options.length) {
      const choice = blank ? entry.options.length : Number(text);
      return { blank, choice, size: entry.options.length + 1, number: entry.numbers[choice] ?? NaN };
    }
    const number = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : NaN;
    if (!blank && !Number.isFinite(number)) {
      refuse(`${entry.name} is not a number. Write it as 12.5, with no units or commas.`);
    }
    if (entry.typical && Math.abs(number - entry.typical[0]) > FAR * entry.typical[1]) {
      cautions.add(`${entry.name} is far from its typical value. Check its units.`);
    }
    return { blank, number };
  }

  function calculate(cautions) {
    const answers = new Map(model.entries.map((e, at) => [e.key, readAnswer(e, at, cautions)]));
    const blanks = model.entries.filter((entry) => answers.get(entry.key).blank);
    const needed = blanks.filter((entry) => entry.needed);
    const listed = (entries) =>
      entries.slice(0, 6).map((entry) => entry.name).join(", ") +
      (entries.length > 6 ? ` and ${entries.length - 6} more` : "");
    if (needed.length) refuse(`Enter ${listed(needed)}.`);
    if (blanks.length && blanks.length === answers.size) {
      cautions.add("Every entry is blank, so this is not yet about any patient.");
    } else if (blanks.length) {
      cautions.add(`Taken as missing: ${listed(blanks)}.`);
    }
    const values = model.factors.map((factor) => factorValue(factor, answers, cautions));
    const parts = model.terms.map((term) => [term.name, contribution(term, values)]);
    if (model.offset) parts.push(["Offset", factorValue(model.offset, answers, cautions)[0]]);
    const score = model.baseline + sum(parts.map(([, value]) => value));
    return Number.isFinite(score) ? { parts, score } : refuse("These values are too large.");
  }

  // The ways in which a family may ask for its prediction to be shown.
  const SHOWN = {
    percent: (risk) =>
      `${risk < 0.001 ? "<0.1" : risk > 0.999 ? ">99.9" : (100 * risk).toFixed(1)}%`,
    class: (position) => model.prediction.classes[position],
    number: (mean) => String(Number(mean.toPrecision(4))),
  };

  function prediction(score) {
    const value = evaluate({ score, rounding: 0 }, model.prediction.tree);
    return [value, SHOWN[model.prediction.shown](value)];
  }

  function addRow(body, name, value, largest) {
    const row = body.insertRow();
    const size = Math.abs(value);
    const tiny = size > 0 && Math.max(size, largest ?? 0) < 0.01;
    const sign = value < 0 ? "\u2212" : largest === undefined ? "" : "+";
    row.insertCell().textContent = name;
    const cell = row.insertCell();
    cell.className = "r";
    cell.textContent = sign + (tiny ? size.toPrecision(3) : size.toFixed(3));
    cell.dataset.value = value;
    const track = row.insertCell();
    track.className = "track";
    if (largest === undefined) {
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
    const [output, message, body, breakdown] = [
      "prediction", "message", "contributions", "breakdown",
    ].map((id) => document.getElementById(id));
    output.textContent = "\u2013";
    delete output.dataset.value;
    body.replaceChildren();
    breakdown.hidden = true;
    try {
      const cautions = new Set();
      const { parts, score } = calculate(cautions);
      const largest = Math.max(0, ...parts.map(([, value]) => Math.abs(value)));
      [output.dataset.value, output.textContent] = prediction(score);
      message.textContent = [...cautions].join(" ");
      addRow(body, "Baseline", model.baseline);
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

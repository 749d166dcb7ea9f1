"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const digits = (x) => String(Number(x.toPrecision(4)));

// Names reach the page as text nodes only.
function add(parent, tag, text = "", properties = {}) {
  const element = Object.assign(document.createElement(tag), properties, { textContent: text });
  parent.append(element);
  return element;
}

function showElasticities() {
  const rows = data.elasticities[byId("output").selectedIndex][1];
  const longest = Math.max(...rows.flatMap(([, , low, high]) => [-low, high]), 1e-9);
  const span = (a, b) => ({ left: `${50 + (49 * Math.min(a, b)) / longest}%`, width: `${(49 * Math.abs(b - a)) / longest}%` });
  byId("bars").replaceChildren();
  for (const [name, value, low, high] of rows) {
    const row = add(byId("bars"), "tr");
    add(row, "td", name);
    add(row, "td", `${value > 0 ? "+" : ""}${value.toFixed(2)}%`);
    const cell = add(row, "td");
    Object.assign(add(cell, "div", "", { className: "bar" }).style, span(0, value), { background: `var(--${value > 0 ? "up" : "down"})` });
    Object.assign(add(cell, "div", "", { className: "range" }).style, span(low, high));
  }
  const [name, , low, high] = rows[0];
  const rival = rows[1] ? Math.max(-rows[1][2], rows[1][3]) : 0;
  byId("verdict").textContent =
    low * high <= 0 ? "no parameter is shown to matter."
    : Math.min(Math.abs(low), Math.abs(high)) > rival ? `${name} matters most.`
    : `${name} and ${rows[1][0]} matter most.`;
}

// As Polynomial.at and Metamodel.predict.
function predict(fit, coded) {
  const term = (powers) => powers.reduce((product, power, i) => product * coded[i] ** power, 1);
  const terms = fit.powers.map(term);
  const dot = (numbers) => numbers.reduce((sum, x, i) => sum + x * terms[i], 0);
  const value = dot(fit.coefficients);
  const unexplained = fit.omitted.map((powers, k) => term(powers) - dot(fit.alias[k]));
  const bias = Math.max(fit.misfit ?? 0, fit.roughness * Math.hypot(...unexplained));
  const reach = data.reach * Math.sqrt(Math.max(dot(fit.covariance.map(dot)), 0) + bias ** 2);
  return [value, value - reach, value + reach].map((x) => (fit.logarithm ? Math.exp(x) : x));
}

function setUpSliders({ region, outputs }) {
  const home = region.map(([, low, high, value]) => (2 * value - low - high) / (high - low));
  const sliders = region.map(([name, low, high, , isWhole]) => {
    const label = add(byId("sliders"), "label", name);
    const shown = add(label, "output");
    const input = add(label, "input", "", { type: "range", min: low, max: high, step: isWhole ? 1 : "any", oninput: answer });
    const ends = add(label, "small");
    add(ends, "span", digits(low));
    add(ends, "span", digits(high));
    return { name, low, high, input, shown };
  });

  function answer() {
    const coded = sliders.map(({ input, low, high }) => (2 * input.valueAsNumber - low - high) / (high - low));
    sliders.forEach(({ low, high, shown }, i) => (shown.textContent = digits((low + high + coded[i] * (high - low)) / 2)));
    const atEdge = sliders.filter((_, i) => Math.abs(coded[i]) > 1 - 1e-9 && Math.abs(coded[i] - home[i]) > 1e-9).map(({ name }) => name);
    Object.assign(byId("edge"), { hidden: !atEdge.length, textContent: `At the edge of what was simulated: ${atEdge.join(", ")}. Run again to go further.` });
    byId("answers").replaceChildren();
    const head = add(byId("answers"), "tr");
    ["output", "estimate", "interval", "change"].forEach((text) => add(head, "th", text));
    for (const [name, fit] of outputs) {
      const [value, low, high] = predict(fit, coded);
      const change = 100 * (value / predict(fit, home)[0] - 1);
      const row = add(byId("answers"), "tr");
      const cells = [name, digits(value), `[${digits(low)}, ${digits(high)}]`, Math.abs(change) >= 0.05 ? `${change > 0 ? "+" : ""}${change.toFixed(1)}%` : ""];
      cells.forEach((text) => add(row, "td", text));
    }
  }

  byId("reset").onclick = () => {
    sliders.forEach(({ input }, i) => (input.value = region[i][3]));
    answer();
  };
  byId("reset").onclick();
  byId("what-if").hidden = false;
}

if (data.elasticities.length) {
  data.elasticities.forEach(([name]) => add(byId("output"), "option", name));
  byId("output").onchange = showElasticities;
  showElasticities();
  byId("matters").hidden = false;
}
if (data.metamodel) setUpSliders(data.metamodel);

// Fills the term sheet of a chosen region from the arrays of report/reprice/term_sheets.py.
"use strict";

report.ready.then(({ own: book }) => {
  const { show, element } = report;
  const byId = (id) => document.getElementById(id);
  const sheet = byId("sheet");
  const PAGE = { width: 700, height: 945, leastZoom: 0.55 }; // pixels that both A4 and Letter hold
  const exact = (value) => String(Number(value.toPrecision(6))).replace(/^-/, "−");
  const signed = (value) => `${value < 0 ? "−" : "+"} ${exact(Math.abs(value))}`;
  const brief = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 }).format;
  const indexFormat = book.indexUnit === "index points" ? "index" : "number";

  function write(fields) {
    for (const [name, text] of Object.entries(fields)) {
      const place = sheet.querySelector(`[data-field="${name}"]`);
      if (place) place.textContent = text;
    }
  }

  function fill(part, rows, textColumns = 1) {
    const isHead = part.tagName === "THEAD";
    part.replaceChildren(...rows.map((cells) => {
      const row = element("tr");
      cells.forEach((text, place) => row.append(element(isHead || !place ? "th" : "td", text, place < textColumns ? "text" : "")));
      return row;
    }));
  }

  function writeTerms(region) {
    const { slope, exposure, max_payout: limit } = region;
    const [start, end] = slope > 0 ? ["above", "at or above"] : ["below", "at or below"];
    const step = 10 ** Math.round(Math.log10(0.01 / Math.abs(slope)));
    const tick = Math.abs(slope) * step;
    const flat = "None: it pays the same every year";
    write({
      exposure: show(exposure, "money"),
      trigger: slope ? `Pays ${start} ${show(region.trigger, "number")} (${book.indexUnit})` : flat,
      exit: slope ? `Pays in full ${end} ${show(region.exit, "number")}` : flat,
      tick: slope
        ? `${show(100 * tick, "number")}% (${show(tick * exposure, "money")}) for each ${exact(step)} of the index`
        : flat,
      limit: `${show(limit, "share")} of the sum insured (${show(limit * exposure, "money")})`,
      frequency: `In ${Math.round(region.frequency * region.years)} of ${region.years} years (${show(region.frequency, "share")})`,
      protection: region.protection === null ? "Not tested"
        : `${show(region.protection, "share")} of tail risk removed`,
    });
  }

  function writePremium({ expected_payout: expected, premium, exposure, capital, premium_low: low, premium_high: high }) {
    const [loading, uncertainty] = [book.loading - 1, book.loading * book.uncertaintyLoad].map((load) => load * expected);
    const parts = [
      ["Expected payout", expected],
      [`Loading of ${show(book.loading - 1, "share")}`, loading],
      [`Uncertainty load of ${show(book.uncertaintyLoad, "share")}`, uncertainty],
      [`Capital of ${brief(capital)} at ${show(book.costOfCapital, "share")}`, premium - expected - loading - uncertainty],
      ["Premium, a year", premium],
    ];
    const tidy = (rate) => (Math.abs(rate) < 1e-10 ? 0 : rate);
    fill(byId("premium").tBodies[0], parts.map(([name, rate]) => [name, show(rate, "rate"), show(tidy(rate) * exposure, "money")]));
    write({ interval: low === null ? "none" : `${show(low, "rate")} to ${show(high, "rate")}` });
  }

  function writeYears(table, lines, exposure) {
    fill(table.tBodies[0], lines.map(([year, index, loss, paid, heldOut]) => [
      year, show(index, indexFormat), show(loss, "share"), show(paid, "share"),
      paid === null ? "n/a" : brief(paid * exposure), show(heldOut, "share"),
    ].slice(0, table.rows[0].cells.length)));
  }

  function missedYears(years, [missed, bad]) {
    if (!bad) return "No bad year was scored.";
    const named = years.filter(([year]) => year !== null).map(([year, loss]) => `${year} (loss ${show(loss, "share")})`);
    const more = missed > named.length ? ` and ${missed - named.length} more` : "";
    return missed ? `${missed} of ${bad}: ${named.join(", ")}${more}.` : `None of ${bad}.`;
  }

  function indexEquations(region, drifts) {
    const { formula } = book;
    if (!formula) return ["The index is your own, as given with the scenarios."];
    const drift = drifts ? ` − drift × (year − ${formula.baseYear})` : "";
    if (formula.isFeature) return [`index = value${drift}`];
    const held = formula.limit === null ? "" : `, held between −${formula.limit} and ${formula.limit}`;
    const flat = region.spread.includes(0) ? "; z = 0 where the spread is 0" : "";
    const products = formula.products.length ? " + the products under the table" : "";
    return [
      `z = (value − normal${drift}) / spread${held}${flat}`,
      `index = ${exact(region.constant)} + the sum of weight × z${products}`,
    ];
  }

  function writeFormula(region) {
    const { formula } = book;
    const [year, index, , paid] = region.example;
    const drifts = region.drift?.some(Boolean);
    const payout = `payout = ${exact(region.slope)} × index ${signed(region.intercept)}, held between 0 and ${exact(region.max_payout)}, times the sum insured`;
    byId("equations").replaceChildren(...[...indexEquations(region, drifts), payout].map((line) => element("p", line)));
    write({ example: `To check: ${year} gives an index of ${show(index, indexFormat)}, and a payout of ${show(paid, "share")}.` });
    byId("features").hidden = !formula;
    if (!formula) return;
    const scaled = !formula.isFeature;
    const numbers = [
      ["Normal", scaled && region.normal], ["Drift a year", drifts && region.drift], ["Spread", scaled && region.spread],
      ["Weight", scaled && region.linear], [`Value in ${year}`, region.weather],
    ].filter(([, values]) => values);
    fill(byId("features").tHead, [["Feature", "What it measures", "Unit", ...numbers.map(([name]) => name)]], 3);
    fill(byId("features").tBodies[0], formula.features.map(([name, meaning, unit], place) => [
      scaled ? `z${place + 1}: ${name}` : name, meaning, unit,
      ...numbers.map(([, values]) => (values[place] === null ? "n/a" : exact(values[place]))),
    ]), 3);
    byId("products").replaceChildren(
      ...formula.products.map(([one, other, weight]) => element("li", `${signed(weight)} z${one + 1}·z${other + 1}`)),
    );
  }

  function open(row) {
    const region = Object.fromEntries(Object.entries(book.regions).map(([name, values]) => [name, values[row]]));
    const covered = region.status === "ok";
    write({ region: region.region });
    byId("contract").hidden = !covered;
    byId("harmful").hidden = !(covered && region.protection < 0);
    byId("no-contract").hidden = covered;
    byId("no-contract").textContent = `This region has no cover (${region.status}): ${book.statuses[region.status] ?? "see the warnings"}.`;
    if (!sheet.open) sheet.showModal();
    sheet.scrollTop = 0;
    if (!covered) return;
    writeTerms(region);
    writePremium(region);
    writeYears(byId("recent"), region.recent, region.exposure);
    writeYears(byId("worst"), region.worst.filter(([, , loss]) => loss > 0), region.exposure);
    write({
      missed: missedYears(region.missed, region.counts),
      missedHeldOut: missedYears(region.missedHeldOut, region.countsHeldOut),
    });
    writeFormula(region);
    const gaps = region.chartedLoss.map((loss, year) => (loss === null || region.chartedPayout[year] === null ? 0 : null));
    const series = [region.chartedLoss, region.chartedPayout.map((paid) => paid || null), gaps];
    const data = book.chart.data.map((trace, place) => ({ ...trace, x: book.chartedYears, y: series[place] }));
    if (!gaps.includes(0)) data.pop();
    report.plot(byId("history"), { data, layout: structuredClone(book.chart.layout) });
  }

  // The largest type at which the sheet fits. A formula too long for any follows on its own pages.
  function fitToPage() {
    const article = sheet.firstElementChild;
    const fits = (zoom) => {
      article.style.setProperty("--print-zoom", zoom);
      article.style.setProperty("--print-width", `${Math.floor(PAGE.width / zoom)}px`);
      return article.offsetHeight * zoom <= PAGE.height;
    };
    let zoom = 0.85;
    while (zoom >= PAGE.leastZoom && !fits(zoom)) zoom -= 0.01;
    sheet.classList.toggle("annexed", zoom < PAGE.leastZoom);
    if (zoom < PAGE.leastZoom) fits(0.75);
    report.fitPlots();
  }

  document.addEventListener("choose", (event) => open(event.detail));
  addEventListener("beforeprint", () => sheet.open && fitToPage());
  byId("print").addEventListener("click", () => print());
  byId("close").addEventListener("click", () => sheet.close());
  sheet.addEventListener("click", (event) => event.target === sheet && sheet.close());
});

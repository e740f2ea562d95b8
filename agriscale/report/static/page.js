// What every report does: unpack its data, draw its charts, and run its searchable table.
// Text from the data reaches the page through textContent alone.
"use strict";

const report = (() => {
  const ROWS_SHOWN = 20;
  const root = document.documentElement;
  const undrawn = new Set(document.querySelectorAll("[data-figure]"));
  let data;
  const decimals = (digits, style = "decimal") =>
    new Intl.NumberFormat("en-US", {
      style,
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      roundingMode: "halfEven",
      signDisplay: "negative",
    }).format;
  const figures = (digits) =>
    new Intl.NumberFormat("en-US", { maximumSignificantDigits: digits, signDisplay: "negative" }).format;
  const [whole, short] = [decimals(0), figures(4)];
  const formats = {
    text: String,
    year: String,
    count: whole,
    money: (value) => (Math.abs(value) >= 1000 ? whole(value) : short(value)),
    number: figures(5),
    share: decimals(1, "percent"),
    rate: decimals(2, "percent"),
    index: decimals(4),
  };
  const show = (value, format) => (value === null ? "n/a" : formats[format](value));

  function element(tag, text = "", className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function choose(row) {
    document.dispatchEvent(new CustomEvent("choose", { detail: row }));
  }

  async function unpack() {
    const text = atob(document.getElementById("data").textContent);
    const bytes = new Uint8Array(text.length);
    for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
    const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  }

  // From a blob, and with this hint, a browser compiles Plotly on another thread while the rest
  // of the page comes up.
  const plotlyStarted = new Promise((onload, onerror) => {
    const parts = ["//# allFunctionsCalledOnLoad\n", document.getElementById("plotly").textContent];
    const src = URL.createObjectURL(new Blob(parts, { type: "text/javascript;charset=utf-8" }));
    document.head.append(Object.assign(element("script"), { src, onload, onerror }));
  }).then(() => {
    // It fetches a base map of the world even when none is shown, unless it has one.
    PlotlyGeoAssets.topojson.world_110m = { type: "Topology", objects: {}, arcs: [] };
  });

  async function plot(place, { data: traces, layout }) {
    await plotlyStarted;
    const isMap = "geo" in layout;
    // On a touch screen a drag must scroll the page, not the map.
    const dragmode = isMap && !matchMedia("(pointer: coarse)").matches && "pan";
    return Plotly.react(place, traces, { ...layout, dragmode, width: place.clientWidth }, {
      displaylogo: false,
      scrollZoom: false,
      displayModeBar: isMap && "hover",
      modeBarButtons: [["zoomInGeo", "zoomOutGeo", "resetGeo"]],
    });
  }

  function fitPlots() {
    for (const place of document.querySelectorAll(".js-plotly-plot")) {
      const width = place.clientWidth;
      if (width && width !== place.layout.width) Plotly.relayout(place, { width });
    }
  }

  async function draw(place) {
    undrawn.delete(place);
    const figure = data.figures[place.dataset.figure];
    for (const trace of figure.data) if (trace.geojson) trace.geojson = data.outlines[trace.geojson];
    await plot(place, figure);
    if (figure.layout.geo && data.finder?.opens) {
      place.classList.add("opens");
      place.on("plotly_click", ({ points: [point] }) => point.customdata >= 0 && choose(point.customdata));
    }
    place.dataset.state = "drawn";
  }

  // One at a time, the nearest to the window first, so that the page answers meanwhile.
  async function drawCharts() {
    const distance = (place) => Math.abs(place.getBoundingClientRect().top - innerHeight / 3);
    while (undrawn.size) {
      await new Promise((resume) => setTimeout(resume));
      const [nearest] = [...undrawn].sort((one, other) => distance(one) - distance(other));
      if (nearest) await draw(nearest).catch(reportError);
    }
  }

  function startFinder({ columns, opens }) {
    const finder = document.getElementById("finder");
    const [search, previous, next, found, body] = ["#search", "#previous", "#next", "#found", "tbody"].map(
      (selector) => finder.querySelector(selector),
    );
    const headers = [...finder.querySelectorAll("[data-column]")];
    const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
    const texts = columns.filter((column) => column.format === "text");
    const order = columns[0].values.map((_, row) => row);
    const words = order.map((row) => fold(texts.map((column) => column.values[row]).join("\n")));
    let matches = order;
    let first = 0;

    function rowOf(row) {
      const line = element("tr");
      for (const { values, format } of columns) {
        line.append(element(line.firstChild ? "td" : "th", show(values[row], format), format));
      }
      line.firstChild.scope = "row";
      if (opens) {
        const button = element("button", line.firstChild.textContent);
        line.firstChild.replaceChildren(button);
        line.addEventListener("click", () => (button.focus(), choose(row)));
      }
      return line;
    }

    function turnTo(start) {
      if (start < 0 || (start > 0 && start >= matches.length)) return;
      first = start;
      const last = Math.min(first + ROWS_SHOWN, matches.length);
      body.replaceChildren(...matches.slice(first, last).map(rowOf));
      found.textContent = last ? `${whole(first + 1)} to ${whole(last)} of ${whole(matches.length)}` : "Nothing matches";
      previous.setAttribute("aria-disabled", first === 0);
      next.setAttribute("aria-disabled", last === matches.length);
    }

    function filter() {
      const wanted = fold(search.value).split(/\s+/);
      matches = order.filter((row) => wanted.every((word) => words[row].includes(word)));
      turnTo(0);
    }

    function sortBy(header, { values, format }) {
      const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = format === "text" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
      // What is missing comes last either way.
      order.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * compare(values[a], values[b]) || a - b);
      filter();
    }

    finder.classList.toggle("opens", opens);
    headers.forEach((header, place) => header.addEventListener("click", () => sortBy(header, columns[place])));
    search.addEventListener("input", filter);
    search.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !opens || !matches.length) return;
      event.preventDefault();
      const exact = matches.find((row) => fold(String(columns[0].values[row])) === fold(search.value.trim()));
      choose(exact ?? matches[0]);
    });
    previous.addEventListener("click", () => turnTo(first - ROWS_SHOWN));
    next.addEventListener("click", () => turnTo(first + ROWS_SHOWN));
    filter();
  }

  function setPrinting(printing) {
    root.classList.toggle("printing", printing);
    if (printing && root.dataset.state) for (const place of [...undrawn]) draw(place);
    fitPlots();
  }

  const ready = unpack().then((unpacked) => {
    data = unpacked;
    root.classList.add("has-scripts");
    if (data.finder) startFinder(data.finder);
    root.dataset.state = "ready";
    drawCharts().then(() => (root.dataset.state = "drawn"));
    return data;
  });
  let resizing;
  addEventListener("resize", () => (clearTimeout(resizing), (resizing = setTimeout(fitPlots, 150))));
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  return { ready, show, element, plot, fitPlots };
})();

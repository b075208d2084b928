// Draws what figure.py describes, with BokehJS.
function draw(figures, places) {
  const page = new Bokeh.Document();
  const sources = {};
  let linked;

  function column(value) {
    if (typeof value === "string") return { field: value };
    if (typeof value === "number") return value;
    const bytes = Uint8Array.from(atob(value.base64), (letter) => letter.charCodeAt(0));
    return Array.from(new Float64Array(bytes.buffer));
  }

  function range([start, end]) {
    if (start !== null && end !== null) return new Bokeh.Range1d({ start, end });
    return new Bokeh.DataRange1d({ start: start ?? NaN, end: end ?? NaN });
  }

  function ticks(axis, places, names = []) {
    if (!places.length) return;
    axis.ticker = new Bokeh.FixedTicker({ ticks: places });
    axis.major_label_overrides = new Map(places.map((place, i) => [place, names[i] ?? `${place}`]));
  }

  function image(plot, values, { box, shape, palette, low, high, log }) {
    const Mapper = log ? Bokeh.LogColorMapper : Bokeh.LinearColorMapper;
    const nan_color = "rgba(0, 0, 0, 0)";
    const color_mapper = new Mapper({ palette: Bokeh.Palettes[`${palette}256`], low, high, nan_color });
    const { ndarray } = Bokeh.require("core/util/ndarray");
    const [x, y, dw, dh] = box;
    plot.image({ image: [ndarray(values, { dtype: "float64", shape })], x, y, dw, dh, color_mapper });
    plot.add_layout(new Bokeh.ColorBar({ color_mapper, height: 8 }), "below");
  }

  function add(plot, [kind, values, { source, right, ...style }]) {
    const data = Object.fromEntries(Object.entries(values).map(([key, each]) => [key, column(each)]));
    if (kind === "image") return image(plot, data.values, style);
    if (kind === "rule") {
      const line = { line_color: "#1c2530", line_dash: "dashed", ...style };
      return plot.add_layout(new Bokeh.Span({ ...data, ...line }));
    }
    if (kind === "text") {
      Object.assign(style, { text_align: "center", text_baseline: "middle", text_font_size: "12px" });
    }
    if (right) style.y_range_name = "right";
    if (source) {
      style.source = sources[source] ??= new Bokeh.ColumnDataSource({ name: source });
      const names = Object.values(values).filter((each) => typeof each === "string");
      style.source.data = { ...style.source.data, ...Object.fromEntries(names.map((name) => [name, []])) };
    }
    plot[kind]({ ...data, ...style });
  }

  for (const figure of figures) {
    const names = figure.x_names;
    const x_range = range(names.length ? [-0.5, names.length - 0.5] : figure.x_range);
    const plot = Bokeh.Plotting.figure({
      height: figure.height,
      sizing_mode: "stretch_width",
      min_border_left: 70,
      tools: "box_zoom,pan,reset,save",
      x_axis_label: figure.x_label,
      y_axis_label: figure.y_label,
      x_axis_type: figure.x_scale,
      y_axis_type: figure.y_scale,
      x_range: figure.linked ? (linked ??= x_range) : x_range,
      y_range: range(figure.y_range),
      match_aspect: figure.bare,
    });
    plot.toolbar.setv({ logo: null, autohide: true });
    const [[xAxis], [yAxis]] = [plot.xaxes, plot.yaxes];
    ticks(xAxis, names.length ? [...names.keys()] : figure.x_ticks, names);
    ticks(yAxis, figure.y_ticks);
    if (figure.y_percent) yAxis.formatter = new Bokeh.NumeralTickFormatter({ format: "+0%" });
    if (figure.right) {
      plot.extra_y_ranges = { right: range(figure.right[1]) };
      plot.add_layout(new Bokeh.LinearAxis({ y_range_name: "right", axis_label: figure.right[0] }), "right");
    }
    for (const axis of plot.axes) axis.setv({ axis_label_text_font_style: "normal", visible: !figure.bare });
    for (const grid of plot.grids) {
      grid.setv({ grid_line_alpha: 0.5, visible: !figure.bare, ticker: [xAxis, yAxis][grid.dimension].ticker });
    }
    if (figure.bare) plot.outline_line_color = null;
    if (figure.marks.some(([, , style]) => style.legend_label)) {
      // Above the plot, out of the data's way.
      const legend = new Bokeh.Legend({ orientation: "horizontal", location: "top_left", click_policy: "hide" });
      legend.setv({ border_line_alpha: 0, padding: 0, margin: 2, spacing: 12, label_text_font_size: "12px" });
      plot.add_layout(legend, "above");
    }
    for (const mark of figure.marks) add(plot, mark);
    page.add_root(plot);
  }
  Bokeh.embed.add_document_standalone(page, document.body, [...places]);
}

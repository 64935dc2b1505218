// Draws map.html. explorer.py writes the content and explains its encoding.
const content = JSON.parse(document.getElementById("content").textContent);
const controls = document.getElementById("controls");
const map = document.getElementById("map");

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function decode(text) {
  const bytes = await unpack(text);
  const count = bytes.length / 2;
  let quanta = 0;
  return new Float64Array(count).map((_, i) => {
    const folded = bytes[i] | (bytes[count + i] << 8);
    quanta += (folded >> 1) ^ -(folded & 1);
    return quanta * content.quantum;
  });
}

// Rows of pixels, with valueOf(i) at the i-th land pixel and a gap at sea.
function onLand(valueOf) {
  const width = content.x.length;
  let i = 0;
  return content.y.map((_, row) =>
    content.x.map((_, column) => (land[row * width + column] ? valueOf(i++) : null)),
  );
}

function pointerValues(mean, sd, scatter) {
  const price = Math.exp(mean);
  const typical = Math.exp(content.z95 * sd);
  const sale = Math.exp(content.z95 * Math.sqrt(sd * sd + scatter));
  return [price, price / typical, price * typical, price / sale, price * sale, sd];
}

const keyStyle = {
  x: 0.98,
  xanchor: "right",
  y: 0.94,
  yanchor: "top",
  len: 0.45,
  thickness: 14,
  outlinewidth: 0,
  bgcolor: "rgba(255, 255, 255, 0.85)",
};

async function surface(frame, layerName) {
  const [mean, sd] = await Promise.all([decode(frame.mean), decode(frame.sd)]);
  const shown = layerName === "price" ? mean : sd;
  const { colorscale, limits, tickvals, ticktext } = content.layers[layerName];
  const pounds = (i) => `£%{customdata[${i}]:,.3r}`;
  return {
    type: "heatmap",
    x: content.x,
    y: content.y,
    z: onLand((i) => shown[i]),
    customdata: onLand((i) => pointerValues(mean[i], sd[i], frame.scatter)),
    hovertemplate:
      `<b>Typical price ${pounds(0)}</b><br>` +
      `Its 95% range: ${pounds(1)} to ${pounds(2)}<br>` +
      `One sale, 95% range: ${pounds(3)} to ${pounds(4)}<br>` +
      "Uncertainty %{customdata[5]:.0%}<extra></extra>",
    hoverongaps: false,
    colorscale,
    zmin: limits[0],
    zmax: limits[1],
    colorbar: { tickvals, ticktext, ...keyStyle },
  };
}

const coast = {
  ...content.coast,
  mode: "lines",
  line: { color: content.colours.coast, width: 0.7 },
  hoverinfo: "skip",
};

const cities = {
  x: content.cities.map((city) => city.x),
  y: content.cities.map((city) => city.y),
  mode: "markers",
  marker: { size: 5, color: "white", line: { color: content.colours.ink, width: 1 } },
  hoverinfo: "skip",
};

const cityNames = content.cities.map(({ name, x, y, left }) => ({
  text: name,
  x,
  y,
  xanchor: left ? "right" : "left",
  xshift: left ? -4 : 4,
  yanchor: "bottom",
  showarrow: false,
  borderpad: 0,
  bgcolor: "rgba(255, 255, 255, 0.75)",
  font: { color: content.colours.ink, size: 11 },
}));

// Plotly keeps the user's zoom in this object, so it is made once.
const layout = {
  xaxis: { visible: false, range: content.extent.slice(0, 2) },
  yaxis: { visible: false, range: content.extent.slice(2), scaleanchor: "x" },
  margin: { l: 0, r: 0, t: 0, b: 0 },
  plot_bgcolor: content.colours.sea,
  paper_bgcolor: content.colours.sea,
  hoverlabel: { bgcolor: "white", align: "left" },
  font: { family: "system-ui, sans-serif" },
  annotations: cityNames,
  dragmode: "pan",
  showlegend: false,
};

const options = {
  scrollZoom: true,
  responsive: true,
  displaylogo: false,
  displayModeBar: true,
  doubleClick: "reset",
  modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

let latestRequest = 0;

async function draw() {
  const request = ++latestRequest;
  const frame = content.frames[controls.elements.iteration.value];
  // A dragged slider asks for many maps. Only the latest is worth drawing.
  await new Promise((resolve) => setTimeout(resolve));
  if (request !== latestRequest) return;
  const trace = await surface(frame, controls.elements.layer.value);
  if (request !== latestRequest) return;
  await Plotly.react(map, [trace, coast, cities], layout, options);
  document.getElementById("batch").textContent = frame.label;
}

const land = await unpack(content.land);
controls.addEventListener("input", draw);
await draw();

// The camera's picture, the sway plot and the nodes' health. Text from the run is only ever set as text.

const OUTLINE_COLOUR = "#22e06a";
const SWAY_COLOURS = { x_deg: "#2563eb", y_deg: "#d9730d" };
const SWAY_RANGES_DEG = [1, 2, 5, 10, 20, 45, 90];
const FROZEN_AFTER_S = 1;
const MARGIN = { left: 32, right: 4, top: 7, bottom: 18 };

const picture = new Image();

export function showCamera(camera) {
  const canvas = document.getElementById("camera");
  const remark = document.getElementById("camera-remark");
  if (!camera) {
    remark.textContent = "No picture";
    canvas.getContext("2d").clearRect(0, 0, canvas.width, canvas.height);
    return;
  }
  const found = camera.outlines.map((outline) => outline.label).sort((a, b) => a - b).join(", ");
  remark.textContent = camera.age > FROZEN_AFTER_S ? `${camera.age.toFixed(0)} s old` : `Sees ${found || "no block"}`;
  picture.onload = () => drawPicture(canvas, camera.outlines);
  const source = `data:image/jpeg;base64,${camera.jpeg}`;
  if (picture.src !== source) picture.src = source;
}

function drawPicture(canvas, outlines) {
  const { width, height } = Object.assign(canvas, { width: picture.width, height: picture.height });
  const pen = canvas.getContext("2d");
  pen.drawImage(picture, 0, 0);
  Object.assign(pen, { strokeStyle: OUTLINE_COLOUR, fillStyle: OUTLINE_COLOUR, lineWidth: 3, font: "bold 24px sans-serif" });
  for (const { label, corners } of outlines) {
    const points = corners.map(([x, y]) => [x * width, y * height]);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.closePath();
    pen.stroke();
    drawLabel(pen, label, Math.max(...points.map(([x]) => x)) + 6, Math.min(...points.map(([, y]) => y)) + 18);
  }
}

// Its dark rim keeps it legible on a bright block.
function drawLabel(pen, label, x, y) {
  pen.save();
  Object.assign(pen, { strokeStyle: "#10161d", lineWidth: 5, lineJoin: "round" });
  pen.strokeText(label, x, y);
  pen.fillText(label, x, y);
  pen.restore();
}

export function showSway(sway) {
  const canvas = document.getElementById("sway");
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const largest = Math.max(0, ...sway.x_deg.map(Math.abs), ...sway.y_deg.map(Math.abs));
  const range = SWAY_RANGES_DEG.find((range) => range >= largest) ?? largest;
  const across = (time) => MARGIN.left + (1 + time / sway.span) * (width - MARGIN.left - MARGIN.right);
  const down = (lean) => MARGIN.top + ((1 - lean / range) / 2) * (height - MARGIN.top - MARGIN.bottom);

  Object.assign(pen, { font: "11px system-ui", fillStyle: "#5b6675", textAlign: "right", textBaseline: "middle" });
  for (const lean of [-range, 0, range]) {
    stroke(pen, [-sway.span, 0].map((time) => [across(time), down(lean)]), "#d5dae1", 1);
    pen.fillText(`${lean}°`, MARGIN.left - 4, down(lean));
  }
  pen.fillText("now", across(0), height - 6);
  pen.textAlign = "left";
  pen.fillText(`${sway.span.toFixed(0)} s ago`, across(-sway.span), height - 6);
  for (const [key, colour] of Object.entries(SWAY_COLOURS)) {
    stroke(pen, sway.times.map((time, index) => [across(time), down(sway[key][index])]), colour, 1.6);
  }
}

function stroke(pen, points, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

let shownNodes = "";

export function showNodes(nodes, mpc) {
  document.getElementById("mpc").textContent = mpc ? `MPC: ${mpc.step_ms.toFixed(1)} ms a step, ${mpc.missed} late` : "";
  if (shownNodes === JSON.stringify(nodes)) return;
  shownNodes = JSON.stringify(nodes);
  const chips = nodes.map(({ node, state, remark }) => {
    const chip = document.createElement("li");
    chip.textContent = remark ? `${node}: ${remark}` : node;
    chip.dataset.state = state;
    return chip;
  });
  document.getElementById("nodes").replaceChildren(...chips);
}

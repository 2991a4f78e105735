// Trains on both devices, and draws the losses.

import init, { Backend, Training } from "./descent_browser.js";

const STEPS = 20;
const RUNS = [
  { name: "AdamW", colour: "#0072b2", lr: 0.0003, options: { kind: "adamw" } },
  { name: "LAMB", colour: "#e69f00", lr: 0.01, options: { kind: "lamb" } },
  { name: "Adafactor", colour: "#009e73", lr: 0.01, options: { kind: "adafactor" } },
  { name: "Muon", colour: "#cc79a7", lr: 0.001, options: { kind: "muon" } },
  { name: "AdamW, int8 state", colour: "#d55e00", lr: 0.0002, options: { kind: "adamw", state_precision: "int8" } },
];

const [button, status, chart, results] = ["train", "status", "chart", "results"].map((id) => document.getElementById(id));

function draw(shape, attributes, text = "") {
  const element = chart.appendChild(document.createElementNS(chart.namespaceURI, shape));
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.textContent = text;
  return element;
}

// The loss has a logarithmic axis, from 1 down to 0.001.
const place = (step, loss) => [(600 * step) / STEPS, -90 * Math.log10(Math.max(loss, 1e-3))];

function drawAxes() {
  chart.replaceChildren();
  for (const loss of [1, 0.1, 0.01, 0.001]) {
    const [, y] = place(0, loss);
    draw("line", { x1: 0, x2: 600, y1: y, y2: y, stroke: "#ddd" });
    draw("text", { x: -8, y: y + 4, "text-anchor": "end" }, loss);
  }
  for (let step = 0; step <= STEPS; step += 5) {
    draw("text", { x: place(step, 1)[0], y: 288, "text-anchor": "middle" }, step);
  }
  draw("text", { x: 300, y: 305, "text-anchor": "middle" }, "step");
  draw("text", { x: -135, y: -48, transform: "rotate(-90)", "text-anchor": "middle" }, "loss");
}

const distance = (a, b) => Math.sqrt(a.reduce((sum, value, index) => sum + (value - b[index]) ** 2, 0));

async function compare(backends, { name, colour, lr, options }) {
  const [gpu, cpu] = backends.map((backend) => new Training(backend, JSON.stringify(options)));
  const start = await cpu.parameters();
  const line = draw("polyline", { fill: "none", stroke: colour, "stroke-width": 2 });
  const losses = [];
  for (let step = 0; step < STEPS; step++) {
    status.textContent = `${name}, step ${step + 1} of ${STEPS}`;
    losses.push([await gpu.step(lr), await cpu.step(lr)]);
    line.setAttribute("points", losses.map(([loss], index) => place(index, loss)).join(" "));
    const [cx, cy] = place(step, losses[step][1]);
    draw("circle", { cx, cy, r: 3, fill: colour });
  }
  const [onGpu, onCpu] = [await gpu.parameters(), await cpu.parameters()];
  [gpu, cpu].forEach((training) => training.free());

  const difference = Math.max(...onCpu.map((own, index) => distance(own, onGpu[index]) / distance(own, start[index])));
  const row = results.insertRow();
  for (const text of [name, ...losses.at(-1).map((loss) => loss.toPrecision(4)), difference.toExponential(1)]) {
    row.insertCell().textContent = text;
  }
  row.cells[0].style.color = colour;
  return { name, losses, difference };
}

let backends;

button.onclick = async () => {
  button.disabled = true;
  results.replaceChildren();
  drawAxes();
  const runs = [];
  try {
    if (!navigator.gpu) throw new Error("This browser has no WebGPU.");
    status.textContent = "Loading…";
    await init();
    backends ??= [await Backend.gpu(), Backend.cpu()];
    for (const run of RUNS) runs.push(await compare(backends, run));
    status.textContent = "Done.";
  } catch (error) {
    status.textContent = error.message;
    console.error(error);
  }
  button.disabled = false;
  dispatchEvent(new CustomEvent("trained", { detail: runs }));
};

drawAxes();

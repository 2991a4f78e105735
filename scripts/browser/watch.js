// Presses the page's button, notes every error that WebGPU or the program reports, and sends the results.

const errors = [];
let launches = 0;

function after(type, method, then) {
  const original = type.prototype[method];
  type.prototype[method] = function (...values) {
    const result = original.apply(this, values);
    then(result, ...values);
    return result;
  };
}

const note = (error) => error && errors.push(String(error.message ?? error));
const report = (runs) => fetch("/result", { method: "POST", body: JSON.stringify({ runs, errors, launches }) });

if (navigator.gpu) {
  after(GPUAdapter, "requestDevice", async (request) => {
    const device = await request;
    device.addEventListener("uncapturederror", (event) => note(event.error));
    device.lost.then(note);
  });
  after(GPUDevice, "popErrorScope", (error) => error.then(note));
  after(GPUComputePassEncoder, "setPipeline", (_, pipeline) => (launches += pipeline.label.startsWith("descent_")));
}
console.error = note;
// After a panic the page never finishes.
for (const kind of ["error", "unhandledrejection"]) {
  addEventListener(kind, (event) => {
    note(event.reason ?? event);
    report([]);
  });
}
addEventListener("trained", (event) => report(event.detail));
document.getElementById("train").click();

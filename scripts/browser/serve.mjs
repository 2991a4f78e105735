// Serves a folder on loopback. With --check, it also has Chromium train there, and judges the result.

import { spawn } from "node:child_process";
import { mkdtempSync, readFileSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { json } from "node:stream/consumers";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" };
// Shares of a tensor's own movement, and of the first loss. A tensor whose update was dropped differs by 1.
const WEIGHTS = 0.02;
const LOSSES = 0.001;
const MINUTES = 30;

const [site, flag] = process.argv.slice(2);
const checks = flag === "--check";

function judge({ runs, errors, launches }) {
  console.log(`| optimizer | first loss | last on the GPU | on the CPU | difference in the weights |\n|${" --- |".repeat(5)}`);
  for (const { name, losses, difference } of runs) {
    const [[first], [gpu, cpu]] = [losses[0], losses.at(-1)];
    console.log(`| ${[name, ...[first, gpu, cpu, difference].map((value) => Number(value).toPrecision(4))].join(" | ")} |`);
    // JSON has null for NaN.
    const agrees = losses.every((pair) => !pair.includes(null) && Math.abs(pair[0] - pair[1]) <= LOSSES * first);
    if (!(agrees && difference !== null && difference <= WEIGHTS)) errors.push(`${name} differs from the CPU.`);
    if (!(gpu < first / 2)) errors.push(`${name} does not learn.`);
  }
  if (runs.length === 0 || launches === 0) errors.push("Descent's kernel did not run.");
  new Set(errors).forEach((error) => console.error(error));
  console.log(errors.length ? "Descent is WRONG in this browser." : `Descent is right in this browser, in ${launches} launches.`);
  return errors.length === 0;
}

function openChromium(address) {
  const profile = mkdtempSync(join(tmpdir(), "descent-chromium-"));
  const flags = [
    ...["--headless", "--enable-unsafe-webgpu", "--no-first-run", `--user-data-dir=${profile}`],
    ...["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"],
    // Chromium does not start as root with its sandbox.
    ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
  ];
  const chromium = spawn(process.env.CHROMIUM ?? "chromium", [...flags, address], { stdio: "ignore" });
  chromium.on("error", (error) => console.error(`Chromium did not start: ${error.message}`));
  process.exitCode = 1;
  chromium.on("close", () => {
    rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
    process.exit();
  });
  setTimeout(() => {
    console.error(`The page did not finish in ${MINUTES} minutes.`);
    chromium.kill();
  }, MINUTES * 60_000);
  return chromium;
}

let chromium;

const server = createServer(async (request, response) => {
  if (checks && request.url === "/result") {
    process.exitCode = judge(await json(request)) ? 0 : 1;
    return chromium.kill();
  }
  const name = request.url.slice(1) || "index.html";
  if (!readdirSync(site).includes(name) || !TYPES[extname(name)]) return response.writeHead(404).end();
  response.writeHead(200, { "content-type": TYPES[extname(name)] }).write(readFileSync(join(site, name)));
  const watcher = () => `<script type="module">${readFileSync(new URL("watch.js", import.meta.url))}</script>`;
  response.end(checks && name === "index.html" ? watcher() : "");
});

server.listen(0, "127.0.0.1", () => {
  const address = `http://127.0.0.1:${server.address().port}/`;
  if (checks) chromium = openChromium(address);
  else console.log(`Open ${address} in a browser with WebGPU.`);
});

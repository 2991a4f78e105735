// Prints what the program prints elsewhere, from its WebAssembly build.
import { readFileSync } from "node:fs";

const program = new WebAssembly.Module(readFileSync(process.argv[2]));
// Burn links to the browser's random numbers and clock. A step needs neither.
const imports = {};
for (const { module, name } of WebAssembly.Module.imports(program)) {
  (imports[module] ??= {})[name] = () => {
    throw new Error(`the program called ${name}`);
  };
}
const { descent_digest } = new WebAssembly.Instance(program, imports).exports;
for (let run = 0, digest; (digest = descent_digest(run)) !== 0n; run++) {
  console.log(run, BigInt.asUintN(64, digest).toString(16).padStart(16, "0"));
}

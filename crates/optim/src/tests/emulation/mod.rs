//! Runs the kernels as CubeCL writes them for CUDA or for Metal, on the CPU. wgpu only holds the buffers.
//!
//! `scripts/check-gpu-compilers` turns it on, with these variables:
//!
//! - `DESCENT_EMULATE` is `cuda` or `metal`, and then any flags for clang.
//! - `DESCENT_KERNELS` is a folder, which gets each kernel in every language.

mod sources;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use burn::tensor::{Bytes, DType};
use serde_json::json;

use super::support::{Path as On, Run, config, noise};
use crate::executor::gpu::shader::launch::{Define, Launch};

/// The name of the kernel that ran last.
static LATEST: Mutex<String> = Mutex::new(String::new());

/// Those that the emulated device has, if there is one.
pub fn bindings() -> Option<usize> {
    let setting = std::env::var("DESCENT_EMULATE").ok()?;
    Some(if setting.starts_with("metal") {
        sources::FEWER_BINDINGS
    } else {
        1024
    })
}

pub fn run(launch: &Launch, groups: usize, name: String, define: Define<'_>) {
    static PROGRAMS: Mutex<BTreeMap<String, PathBuf>> = Mutex::new(BTreeMap::new());
    let mut programs = PROGRAMS.lock().unwrap_or_else(PoisonError::into_inner);
    let program = programs
        .entry(name.clone())
        .or_insert_with(|| compiled(launch, &name, define));

    name.clone_into(&mut LATEST.lock().unwrap());

    let client = &launch.buffers[0].tensor.client;
    let handles = launch
        .buffers
        .iter()
        .map(|buffer| buffer.tensor.handle.clone());
    let contents = client.read(handles.collect()).unwrap();
    // One workgroup too many, as a launch of very many may have.
    let mut words = vec![groups as u32 + 1];
    words.extend(&launch.wholes);
    words.extend(launch.reals.iter().map(|real| real.to_bits()));
    for (buffer, bytes) in launch.buffers.iter().zip(&contents) {
        let vectors = bytes.len() / (buffer.width * buffer.tensor.dtype.size());
        words.extend([bytes.len(), vectors].map(|number| number as u32));
    }

    let mut child = Command::new(&*program)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(bytemuck::cast_slice(&words)).unwrap();
    contents
        .iter()
        .for_each(|bytes| input.write_all(bytes).unwrap());
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success(),
        "{}: {}",
        program.display(),
        output.status
    );

    let mut rest = &output.stdout[..];
    for (buffer, before) in launch.buffers.iter().zip(&contents) {
        let after = rest.split_off(..before.len()).unwrap();
        match buffer.is_written {
            true => client.write(&buffer.tensor.handle, Bytes::from_bytes_vec(after.to_vec())),
            false => assert!(
                after == &before[..],
                "{name} writes a buffer that it may only read"
            ),
        }
    }
    // A write that waits has its buffer bound, and so the next step would copy that.
    client.flush().unwrap();
}

/// A program that reads a launch's arguments, and writes its buffers.
fn compiled(launch: &Launch, name: &str, define: Define<'_>) -> PathBuf {
    let [setting, folder] =
        ["DESCENT_EMULATE", "DESCENT_KERNELS"].map(|name| std::env::var(name).unwrap());
    let stem = Path::new(&folder).join(name);
    sources::write(launch, &stem, define);

    let mut words = setting.split(' ');
    let (language, headers) = (
        words.next().unwrap(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/emulation"),
    );
    // All fibers share a workgroup's memory.
    let source = std::fs::read_to_string(stem.with_extension(language)).unwrap();
    let source = (source.replace("threadgroup char", "static char"))
        .replace("extern __shared__", "static")
        .replace("[];", "[1 << 14];");
    std::fs::write(stem.with_extension("h"), &source).unwrap();
    // Metal's last parameters are named by their attributes, in any order.
    let attributes = source
        .split("[[")
        .filter_map(|rest| Some(rest.split_once("]]")?.0));
    let builtins = Vec::from_iter(attributes.filter(|name| name.starts_with("thread")));

    let mut clang = Command::new("clang++");
    clang
        .args(["-std=c++17", "-O2", "-mfma", "-w", "-fno-strict-aliasing"])
        .args(words);
    clang.args([
        format!("-DSOURCE=\"{}.h\"", stem.display()),
        format!("-DBUILTINS={}", builtins.join(",")),
        format!("-DKERNEL={name}"),
        format!("-DBUFFERS={}", launch.buffers.len()),
        format!("-DWHOLES={}", launch.wholes.len()),
        format!("-DREALS={}", launch.reals.len()),
    ]);
    clang.arg("-I").arg(headers.join("include"));
    let output = clang
        .arg(headers.join(format!("{language}.cpp")))
        .arg("-o")
        .arg(&stem)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    stem
}

#[test]
#[ignore = "`scripts/check-gpu-compilers` runs it, to name the kernels in its table"]
fn name_adamws_kernels() {
    let mut table = String::new();
    for (precision, buffers) in [("full", 4), ("bf16", 4), ("int8", 6)] {
        for slots in [1, 23 / buffers, 8, 63 / buffers] {
            let options = config(json!({"kind": "adamw", "state_precision": precision}));
            let run = Run::new(
                On::GpuWith(7.max(1 + slots * buffers)),
                options,
                &noise(0, 4096),
                DType::F32,
            );
            (1..=2)
                .fold(run, |run, seed| run.step(0.01, &noise(seed, 4096)))
                .values();
            table += &format!(
                "{}\tAdamW, {precision} state, {slots} in a launch\n",
                LATEST.lock().unwrap()
            );
        }
    }
    std::fs::write(
        Path::new(&std::env::var("DESCENT_KERNELS").unwrap()).join("names.tsv"),
        table,
    )
    .unwrap();
}

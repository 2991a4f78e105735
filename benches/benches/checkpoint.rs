//! The time and the peak memory of a checkpoint, beside a plain write and read of as many bytes.

use std::fs::{self, File};
use std::io::Write;
use std::time::Instant;

use burn::tensor::{DType, Device};
use descent_benches::{Size, Timing, Workload};
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::OptimizerConfig;
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// The seconds that `work` takes, and the most bytes that it holds beyond those held before it.
fn measure<T>(work: impl FnOnce() -> T) -> (f64, usize) {
    HEAP.reset_peak_usage();
    let (before, start) = (HEAP.current_usage(), Instant::now());
    let result = work();
    let measured = (start.elapsed().as_secs_f64(), HEAP.peak_usage() - before);
    drop(result);
    measured
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!(
        "| optimizer | parameters | file | save | plain write | restore | plain read | save's memory | restore's memory |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (kind, millions) in [("sgd", 10), ("sgd", 100), ("adam", 10), ("adam", 100)] {
        let size = Size {
            label: "",
            tensors: millions,
            len: 1_000_000,
        };
        let optimizer = kind.parse::<OptimizerConfig>()?.init();
        let (model, optimizer) =
            Workload::new(optimizer, size, &Device::flex(), DType::F32).into_parts();
        let run = Run::new(model, optimizer, 0.1, ());
        let folder = tempfile::tempdir()?;
        let (checkpoints, plain) = (
            Checkpoints::new(&folder).with_keep(1),
            folder.path().join("plain"),
        );
        let bytes = fs::read(checkpoints.save(&run)?.path())?;

        let write = || {
            File::create(&plain)
                .and_then(|mut file| file.write_all(&bytes).and_then(|()| file.sync_all()))
        };
        let rounds = [(); 5].map(|()| {
            [
                measure(|| checkpoints.save(&run).expect("the save succeeds")),
                measure(|| write().expect("the write succeeds")),
                measure(|| {
                    checkpoints
                        .restore_latest(&mut run.clone())
                        .expect("the restore succeeds")
                }),
                measure(|| fs::read(&plain).expect("the read succeeds")),
            ]
        });
        let times = [0, 1, 2, 3]
            .map(|task| Timing::of(rounds.map(|round| round[task].0).into()).to_string());
        let [saving, restoring] = [0, 2].map(|task| {
            rounds
                .map(|round| round[task].1)
                .into_iter()
                .fold(0, usize::max) as f64
                / bytes.len() as f64
        });
        println!(
            "| `{kind}` | {millions} million | {} MB | {} | {saving:.2}× | {restoring:.2}× |",
            bytes.len() / 1_000_000,
            times.join(" | ")
        );
    }
    Ok(())
}

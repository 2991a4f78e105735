//! A step on wgpu, beside Burn's own. An argument keeps only the optimizer of that name, and
//! `--small` only the sizes that a software driver can take.

use std::time::Duration;

use burn::tensor::Device;
use descent_benches::{Contender, SIZES, Workload, chosen, race};
use descent_optim::OptimizerConfig;

fn finishing(mut workload: Workload, device: &Device) -> Contender<'_> {
    Box::new(move |count| {
        let start = std::time::Instant::now();
        for _ in 0..count {
            workload.steps(1);
            // Otherwise Burn may fuse one step with the next, as it cannot in training.
            device.sync().expect("the device works");
        }
        start.elapsed()
    })
}

fn main() {
    let device = Device::wgpu(Default::default());
    let only_small = std::env::args().any(|argument| argument == "--small");
    println!(
        "| optimizer | parameters | Descent | without `exact_resume` | Burn |\n|{}",
        " --- |".repeat(5)
    );
    for mut entry in chosen()
        .into_iter()
        .filter(|entry| entry.name == entry.config.kind())
    {
        entry.device = device.clone();
        let mut options = serde_json::json!(entry.config);
        options["exact_resume"] = false.into();
        let inexact: OptimizerConfig = serde_json::from_value(options).expect("every kind has it");
        for size in SIZES
            .into_iter()
            .filter(|size| !only_small || size.len < 1 << 20)
        {
            let inexact = Workload::new(inexact.init(), size, &device, entry.dtype);
            let workloads = [entry.ours(size), inexact]
                .into_iter()
                .chain(entry.burns(size));
            let mut contenders: Vec<_> = workloads
                .map(|workload| finishing(workload, &device))
                .collect();
            let timings = race(&mut contenders, 9, Duration::from_millis(50));
            let burns = timings.get(2).map(ToString::to_string).unwrap_or_default();
            println!(
                "| {} | {} | {} | {} | {burns} |",
                entry.name, size.label, timings[0], timings[1]
            );
        }
    }
}

//! A step on wgpu, beside Burn's own. An argument keeps only the optimizer of that name.

use std::time::Duration;

use burn::tensor::Device;
use descent_benches::{Contender, SIZES, Workload, chosen, race};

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
    println!("| optimizer | parameters | Descent | Burn |\n| --- | --- | --- | --- |");
    for mut entry in chosen()
        .into_iter()
        .filter(|entry| entry.name == entry.config.kind())
    {
        entry.device = device.clone();
        for size in SIZES {
            let workloads = [Some(entry.ours(size)), entry.burns(size)]
                .into_iter()
                .flatten();
            let mut contenders: Vec<_> = workloads
                .map(|workload| finishing(workload, &device))
                .collect();
            let timings = race(&mut contenders, 9, Duration::from_millis(50));
            let burns = timings.get(1).map(ToString::to_string).unwrap_or_default();
            println!(
                "| {} | {} | {} | {burns} |",
                entry.name, size.label, timings[0]
            );
        }
    }
}

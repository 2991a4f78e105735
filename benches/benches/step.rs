//! One `ModuleOptimizer::step` of every optimizer under Criterion, beside Burn's own and the floors.
//! The `table` benchmark alternates the contenders and adds PyTorch.

use std::time::Duration;

use burn::tensor::{DType, Device};
use criterion::{BenchmarkId, Criterion, SamplingMode};
use descent_benches::{Idle, SIZES, Stream, Workload, lineup};

fn main() {
    let second = Duration::from_secs(1);
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(second / 2)
        .measurement_time(2 * second)
        .configure_from_args();
    for entry in lineup() {
        let mut group = criterion.benchmark_group(&entry.name);
        group.sampling_mode(SamplingMode::Flat);
        let state_tensors = entry.ours(SIZES[0]).state_tensors();
        let burn_has_it = entry.burns(SIZES[0]).is_some();
        for size in SIZES {
            // Built on first use, so that a filtered run does not pay for the rest.
            let mut bench = |name, build: &dyn Fn() -> Option<Workload>| {
                let mut workload = None;
                group.bench_function(BenchmarkId::new(name, size.label), |b| {
                    let workload = workload.get_or_insert_with(|| build().expect("it was checked"));
                    b.iter_custom(|count| workload.steps(count));
                });
            };
            bench("descent", &|| Some(entry.ours(size)));
            if burn_has_it {
                bench("burn", &|| entry.burns(size));
            }
            if entry.name == "adam" {
                bench("idle", &|| {
                    Some(Workload::new(
                        Idle.into(),
                        size,
                        &Device::flex(),
                        DType::F32,
                    ))
                });
            }
            if size.streams() && entry.dtype == DType::F32 {
                group.bench_function(BenchmarkId::new("stream", size.label), |b| {
                    let mut stream = Stream::new(size.len, state_tensors);
                    b.iter(|| stream.step());
                });
            }
        }
    }
    criterion.final_summary();
}

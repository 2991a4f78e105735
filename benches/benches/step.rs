//! One optimizer step on Flex, beside Burn's own.

use burn::tensor::{DType, Device};
use criterion::{BenchmarkId, Criterion, SamplingMode};
use descent_benches::{SIZES, Workload};

fn main() {
    let mut criterion = Criterion::default().sample_size(20).configure_from_args();
    let mut group = criterion.benchmark_group("adam");
    group.sampling_mode(SamplingMode::Flat);
    for size in SIZES {
        let contenders = [
            ("descent", descent_optim::AdamConfig::new().init()),
            ("burn", burn::optim::AdamConfig::new().init()),
        ];
        for (name, optimizer) in contenders {
            let mut workload = Workload::new(optimizer, size, &Device::flex(), DType::F32);
            group.bench_function(BenchmarkId::new(name, size.label), |b| {
                b.iter(|| workload.step())
            });
        }
    }
    group.finish();
    criterion.final_summary();
}

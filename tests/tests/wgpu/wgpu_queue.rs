//! How often a step submits work to the GPU, waits for it and reads from it, by wgpu's own log.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::DType;
use descent_optim::{AdamConfig, GuardConfig, SgdConfig};

use crate::{pass_in_a_child, waves, wgpu};

const TENSORS: usize = 200;
const CALLS: [&str; 3] = ["Queue::submit", "Device::poll", "Buffer::map_async"];

struct Counter([AtomicUsize; 3]);

static COUNTER: Counter = Counter([const { AtomicUsize::new(0) }; 3]);

impl log::Log for Counter {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("wgpu_core")
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            let message = record.args().to_string();
            let call = message
                .split(' ')
                .next()
                .filter(|_| !message.contains("returned"));
            if let Some(index) = CALLS.iter().position(|known| Some(*known) == call) {
                self.0[index].fetch_add(1, SeqCst);
            }
        }
    }

    fn flush(&self) {}
}

type Model = Vec<Param<Tensor<2>>>;

/// The submits and the reads of the third step, up to the end of its work.
fn count(mut step: impl FnMut(Model, GradientsParams) -> Model) -> [usize; 2] {
    let draw = |phase: usize| waves([32, 32], phase as f32, &wgpu(), DType::F32);
    let mut model: Model = (0..TENSORS)
        .map(|i| Param::from_tensor(draw(i).autodiff()))
        .collect();
    for t in 0..3 {
        let mut grads = GradientsParams::new();
        model
            .iter()
            .for_each(|param| grads.register(param.id, draw(t)));
        wgpu().sync().unwrap();
        COUNTER.0.iter().for_each(|count| count.store(0, SeqCst));
        model = step(model, grads);
        wgpu().sync().unwrap();
    }
    let [submits, polls, reads] = COUNTER.0.each_ref().map(|count| count.load(SeqCst));
    println!("{submits} submits, {polls} polls, {reads} reads");
    [submits, reads]
}

fn plain(name: &str, mut optimizer: ModuleOptimizer) -> [usize; 2] {
    print!("{name}: ");
    count(|model, grads| optimizer.step(0.01, model, grads))
}

#[test]
#[ignore = "another test runs it in a child process, because the log is the whole process's"]
fn count_calls() {
    log::set_logger(&COUNTER).unwrap();
    log::set_max_level(log::LevelFilter::Trace);
    let [burns_submits, _] = plain("Burn's Adam", burn::optim::AdamConfig::new().init());
    let [burns_sgd_submits, _] = plain("Burn's SGD", burn::optim::SgdConfig::new().init());
    let exact = plain("Adam", AdamConfig::new().init());
    let exact_sgd = plain("SGD", SgdConfig::new().init());
    let fused = plain(
        "Adam, not exact",
        AdamConfig::new().with_exact_resume(false).init(),
    );
    let fused_sgd = plain(
        "SGD, not exact",
        SgdConfig::new().with_exact_resume(false).init(),
    );
    let (mut guard, mut optimizer) = (
        GuardConfig::new().with_max_norm(Some(1.0)).init(),
        AdamConfig::new().init(),
    );
    print!("guarded Adam: ");
    let guarded = count(|model, grads| guard.step(&mut optimizer, 0.01, model, grads).0);

    assert!(burns_submits > 0, "the log shows no submit");
    if cfg!(feature = "wgpu") {
        assert!(exact == fused && exact[0] <= burns_submits && exact_sgd[0] <= burns_sgd_submits);
    } else {
        // CubeCL submits after 32 kernels, and an exact update is a kernel of its own.
        assert!(exact[0].max(exact_sgd[0]) <= TENSORS.div_ceil(32));
        assert!(fused[0] < exact[0] && fused_sgd[0] <= burns_sgd_submits);
    }
    assert_eq!(
        [exact[1], exact_sgd[1], fused[1], fused_sgd[1], guarded[1]],
        [0, 0, 0, 0, 1]
    );
}

#[test]
fn a_step_submits_only_full_batches_and_a_guard_reads_once() {
    pass_in_a_child("wgpu_queue::count_calls");
}

#[test]
#[ignore = "another test runs it in a child process, because the memory is the whole process's"]
fn measure_memory() {
    use burn::optim::Optimizer;
    use descent_optim::StatePrecision::{Bf16, Full, Int8};

    let in_use = || {
        wgpu().sync().unwrap();
        wgpu().memory_pool_usage().unwrap().bytes_in_use as f64 / f64::from(1 << 18)
    };
    let draw = || waves([512, 512], 0.0, &wgpu(), DType::F32);
    for (precision, expected) in [(Full, 8.0), (Bf16, 4.0), (Int8, 2.0625)] {
        let (optimizer, param) = (
            AdamConfig::new().with_state_precision(precision).build(),
            draw(),
        );
        let before = in_use();
        let (param, state) = optimizer.step(0.01, param, draw(), None);
        let _kept = optimizer.step(0.01, param, draw(), state);
        let bytes = in_use() - before;
        assert!((bytes - expected).abs() < 0.05, "{precision:?}: {bytes}");
    }
}

#[test]
fn compact_state_saves_the_devices_memory() {
    pass_in_a_child("wgpu_queue::measure_memory");
}

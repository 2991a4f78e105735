//! What is allocated, by a counting allocator. It is one test, because the count is the process's.

use std::ops::ControlFlow;

use burn::module::Param;
use burn::optim::{GradientsParams, Optimizer};
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use descent_optim::OptimizerConfig;
use descent_solve::{LinearSolver, Preconditioner, SymmetricMatrix};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Large enough for threads.
const SIDE: usize = 512;

/// The most bytes that the second and third step hold beyond what they start with.
fn peak_of_later_steps(
    config: OptimizerConfig,
    device: &Device,
    dtype: DType,
    share_the_parameter: bool,
) -> usize {
    let ones = || Tensor::<2>::ones([SIDE, SIDE], (device, dtype));
    let (mut optimizer, mut param) = (
        config.init(),
        Param::from_tensor(ones().transpose().autodiff()),
    );
    let mut peaks = Vec::new();
    for _ in 0..3 {
        let (mut grads, grad) = (GradientsParams::new(), ones());
        grads.register(param.id, grad.clone());
        let _held = share_the_parameter.then(|| param.clone());
        HEAP.reset_peak_usage();
        let before = HEAP.current_usage();
        param = optimizer.step(0.01, param, grads);
        peaks.push(HEAP.peak_usage() - before);
    }
    peaks[1].max(peaks[2])
}

fn a_step_allocates_nothing_the_size_of_a_parameter() {
    #[allow(deprecated)]
    let ndarray = [F32, F64].map(|dtype| (Device::ndarray(), dtype));
    for (device, dtype) in [F32, F64, BF16, F16]
        .map(|dtype| (Device::flex(), dtype))
        .into_iter()
        .chain(ndarray)
    {
        for kind in OptimizerConfig::KINDS {
            // Adafactor has its rows and columns, and a block for each thread.
            let share = match *kind {
                "muon" => continue,
                "adafactor" => 1,
                _ => 16,
            };
            let peak = peak_of_later_steps(kind.parse().unwrap(), &device, dtype, false);
            assert!(
                peak < SIDE * SIDE / share,
                "{kind} in {dtype:?} on {device:?} held {peak} bytes"
            );
        }
    }
    // The count does see a copy.
    assert!(
        peak_of_later_steps("sgd".parse().unwrap(), &Device::flex(), F32, true) >= 4 * SIDE * SIDE
    );
}

/// Bytes for each element of the parameter: what the heap keeps, and what a step holds besides.
fn compact_state_is_as_small_as_stated() {
    for (dtype, precision, expected) in [
        (F32, "full", 8.0),
        (F32, "bf16", 4.0),
        (F32, "int8", 2.0625),
        (BF16, "int8", 4.0625),
    ] {
        let config = serde_json::json!({"kind": "adamw", "state_precision": precision});
        let config: OptimizerConfig = serde_json::from_value(config).unwrap();
        let ones = || Tensor::<2>::ones([SIDE, SIDE], (&Device::flex(), dtype));
        let (optimizer, param, grad) = (config.build(), ones(), ones());
        let before = HEAP.current_usage();
        let (param, state) = optimizer.step(0.01, param, grad.clone(), None);
        HEAP.reset_peak_usage();
        let _stepped = optimizer.step(0.01, param, grad.clone(), state);
        let [kept, peak] = [HEAP.current_usage(), HEAP.peak_usage()]
            .map(|bytes| (bytes - before) as f64 / (SIDE * SIDE) as f64);
        assert!(
            (kept - expected).abs() < 0.03 && peak < kept + 0.2,
            "{precision}: {kept}, {peak}"
        );
    }
}

fn linear_cg_allocates_nothing_per_iteration() {
    let diagonal: Vec<f64> = (1..=200).map(f64::from).collect();
    let a = SymmetricMatrix::from_diagonal(&diagonal).unwrap();
    let identity = SymmetricMatrix::from_diagonal(&[1.0; 200]).unwrap();
    for solver in [
        LinearSolver::new(),
        LinearSolver::new().with_preconditioner(Preconditioner::cholesky(&identity).unwrap()),
    ] {
        let mut start = 0;
        let solver = solver.with_observer(move |at| {
            if at.iteration == 1 {
                HEAP.reset_peak_usage();
                start = HEAP.current_usage();
            }
            assert!(at.iteration < 1 || HEAP.peak_usage() == start);
            ControlFlow::Continue(())
        });
        assert!(
            solver
                .conjugate_gradient(&a, &[1.0; 200])
                .unwrap()
                .iterations
                > 20
        );
    }
}

#[test]
fn steady_work_allocates_nothing_large() {
    // First, while no other thread has been started.
    linear_cg_allocates_nothing_per_iteration();
    a_step_allocates_nothing_the_size_of_a_parameter();
    compact_state_is_as_small_as_stated();
}

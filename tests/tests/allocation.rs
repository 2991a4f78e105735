//! What is allocated, by a counting allocator. It is one test, because the count is the process's.

use std::ops::ControlFlow;

use burn::module::Param;
use burn::optim::GradientsParams;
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
}

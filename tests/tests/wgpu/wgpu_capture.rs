//! A step inside `burn::tensor::capture`.

use burn::optim::Optimizer;
use burn::prelude::*;
use burn::tensor::{DType, capture};
use descent_optim::AdamConfig;

use crate::{pass_in_a_child, waves, wgpu};

/// Each call takes a step at a lower rate, and returns the parameter.
fn stepper() -> impl FnMut() -> Tensor<2> {
    let (optimizer, grad) = (
        AdamConfig::new().build(),
        waves([8, 8], 1.0, &wgpu(), DType::F32),
    );
    let (mut run, mut lr) = (Some((waves([8, 8], 0.0, &wgpu(), DType::F32), None)), 1.0);
    move || {
        let (param, state) = run.take().unwrap();
        lr /= 2.0;
        run.insert(optimizer.step(lr, param, grad.clone(), state))
            .0
            .clone()
    }
}

#[test]
#[ignore = "another test runs it in a child process, because a capture holds a stream that threads share"]
#[allow(unsafe_code)]
fn replay_a_step() {
    let mut graph = capture(&wgpu(), stepper());
    assert!(!graph.is_hardware());
    // SAFETY: it only runs the closure again.
    let replayed = [0, 1].map(|_| unsafe { graph.replay() }.to_data());
    // Burn warms up three times, and then runs the closure once more.
    let expected = Vec::from_iter(
        std::iter::repeat_with(stepper())
            .take(6)
            .map(Tensor::into_data),
    );
    assert_eq!(replayed, expected[4..]);

    let input = waves([8, 8], 0.0, &wgpu(), DType::F32);
    assert!(capture(&wgpu(), || input.clone().tanh()).is_hardware());
}

#[test]
fn a_captured_step_follows_its_rate_and_its_step_count() {
    pass_in_a_child("wgpu_capture::replay_a_step");
}

#[test]
#[ignore = "as `replay_a_step`"]
#[should_panic = "cannot be recorded in a graph"]
fn step_only_after_the_warmup() {
    let (mut step, mut calls) = (stepper(), 0);
    let _graph = capture(&wgpu(), || {
        calls += 1;
        (calls > 3).then(&mut step)
    });
}

#[test]
fn a_step_that_would_be_recorded_is_refused() {
    pass_in_a_child("wgpu_capture::step_only_after_the_warmup");
}

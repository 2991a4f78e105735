//! Checkpoints of a parameter that has new rows, which is format 4.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_checkpoint::{Checkpoint, Checkpoints, Run};
use descent_optim::{AdamConfig, append_rows};

const FIXTURE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/fixtures/format-4/new_rows.descent"
);

type Grown = Run<Param<Tensor<2>>>;

fn start(rows: usize, device: &Device) -> Grown {
    let zeros = Tensor::zeros([rows, 2], &device.clone().autodiff());
    Run::new(Param::from_tensor(zeros), AdamConfig::new().init(), 0.5, ())
}

/// A row is appended after 50 steps. Under a constant gradient, each of Adam's steps is the rate.
fn train(mut run: Grown, until: u64) -> Grown {
    while run.step < until {
        let mut grads = GradientsParams::new();
        grads.register(run.model.id, run.model.val().inner().ones_like());
        run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        run.step += 1;
        if run.step == 50 {
            append_rows(
                &mut run.optimizer,
                &mut run.model,
                0,
                Tensor::zeros([1, 2], &Device::flex()),
            )
            .unwrap();
        }
    }
    run
}

fn resumed(checkpoint: &Checkpoint, device: &Device) -> TensorData {
    let mut run = start(2, device);
    checkpoint.restore(&mut run).unwrap();
    train(run, 70).model.to_data()
}

#[test]
fn a_run_resumes_before_during_and_after_its_new_rows_first_steps() {
    let unbroken = train(start(1, &Device::flex()), 70).model.to_data();
    for stop in [50, 53, 60] {
        let folder = tempfile::TempDir::new().unwrap();
        let checkpoint = Checkpoints::new(&folder)
            .save(&train(start(1, &Device::flex()), stop))
            .unwrap();
        for device in [Device::flex(), super::ndarray()] {
            assert_eq!(resumed(&checkpoint, &device), unbroken);
        }
    }
}

#[test]
fn the_fixture_of_this_format_resumes() {
    let values = resumed(&Checkpoint::new(FIXTURE), &Device::flex());
    let errors = values
        .iter::<f64>()
        .zip([-35.0, -35.0, -10.0, -10.0])
        .map(|(a, b)| (a - b).abs());
    assert!(errors.fold(0.0, f64::max) < 1e-3, "{values}");
}

#[test]
#[ignore = "the fixture is there"]
fn write_the_missing_fixture() {
    assert!(!std::fs::exists(FIXTURE).unwrap());
    let folder = tempfile::TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder)
        .save(&train(start(1, &Device::flex()), 53))
        .unwrap();
    std::fs::copy(checkpoint.path(), FIXTURE).unwrap();
}

//! A hand-written loop with gradient accumulation, clipping, loss scaling and checkpoints.

use std::error::Error;

use burn::nn::{Initializer, Linear, LinearConfig};
use burn::optim::{GradientsAccumulator, GradientsParams};
use burn::prelude::*;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{AdamConfig, GuardConfig, GuardState, LossScalingConfig, StepOutcome};
use descent_schedule::OneCycleConfig;

const ACCUMULATED: u64 = 4;

/// What a checkpoint holds besides the run: the guard's state, and the count of skipped steps.
type Extra = (GuardState, u32);

/// Trains up to `steps`, from the newest checkpoint if there is one.
fn train(checkpoints: &Checkpoints, steps: u64) -> Result<Run<Linear, Extra>, Box<dyn Error>> {
    let device = Device::flex().autodiff();
    let model = LinearConfig::new(1, 1)
        .with_initializer(Initializer::Zeros)
        .init(&device);
    let scheduler = OneCycleConfig::new(0.2, 100).init()?;
    let mut run = Run::new(model, AdamConfig::new().init(), scheduler, Extra::default());
    checkpoints.restore_latest(&mut run)?;

    // The options are those written here; only the loss scale comes from the checkpoint.
    let scaling = LossScalingConfig::new().with_growth_interval(15);
    let config = GuardConfig::new()
        .with_max_norm(Some(1.0))
        .with_loss_scaling(Some(scaling));
    let mut guard = config.init().with_state(run.extra.0);
    while run.step < steps {
        let mut accumulator = GradientsAccumulator::new();
        // A batch depends on the step alone, so a resumed run sees the same ones.
        for batch in run.step * ACCUMULATED..(run.step + 1) * ACCUMULATED {
            let x = Tensor::<2>::from_floats([[(batch as f32).sin()]], &device);
            let loss =
                (run.model.forward(x.clone()) - x * 2.0_f32).square().mean() / ACCUMULATED as f64;
            accumulator.accumulate(
                &run.model,
                GradientsParams::from_grads(guard.scale_loss(loss).backward(), &run.model),
            );
        }
        let (lr, grads) = (run.scheduler.step(), accumulator.grads());
        let report;
        (run.model, report) = guard.step(&mut run.optimizer, lr, run.model, grads);
        run.extra.0 = guard.state();
        run.extra.1 += u32::from(report.outcome == StepOutcome::Skipped);
        run.step += 1;
        if run.step.is_multiple_of(20) {
            checkpoints.save(&run)?;
        }
    }
    Ok(run)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let checkpoints = Checkpoints::new(folder.path().join("interrupted"));
    train(&checkpoints, 50)?;
    let resumed = train(&checkpoints, 100)?;
    let unbroken = train(&Checkpoints::new(folder.path().join("unbroken")), 100)?;

    let [slope, expected] =
        [&resumed, &unbroken].map(|run| run.model.weight.val().into_scalar::<f32>());
    println!(
        "The slope is {slope}, with {} steps skipped.",
        resumed.extra.1
    );
    assert_eq!(resumed.extra, unbroken.extra);
    assert!(slope == expected && (slope - 2.0).abs() < 0.05);
    Ok(())
}

#[test]
fn it_learns_and_resumes_exactly() {
    main().unwrap();
}

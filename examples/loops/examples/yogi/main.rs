//! An optimizer of your own, with everything that the built-in ones have.

mod rule;

use std::error::Error;

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{Average, GuardConfig, RuleConfig, averaged};

use rule::Yogi;

const YOGI: Yogi = Yogi {
    beta_1: 0.9,
    beta_2: 0.999,
    epsilon: 1e-3,
};

/// Takes a bf16 parameter towards 2, from the newest checkpoint, and returns its average.
fn train(checkpoints: &Checkpoints, steps: u64) -> Result<f64, Box<dyn Error>> {
    let optimizer = RuleConfig::new(YOGI)
        .with_weight_decay(1e-3)
        .with_decoupled_weight_decay(true)
        .with_average(Some(Average::exponential(0.9)))
        .try_init()?;
    let model = Tensor::<1>::zeros([1], (&Device::flex().autodiff(), DType::BF16));
    let mut run = Run::new(Param::from_tensor(model), optimizer, 0.02, ());
    checkpoints.restore_latest(&mut run)?;

    let mut guard = GuardConfig::new().with_max_norm(Some(1.0)).init();
    while run.step < steps {
        let loss = (run.model.val() - 2.0_f32).square();
        let grads = GradientsParams::from_grads(loss.backward(), &run.model);
        (run.model, _) = guard.step(&mut run.optimizer, run.scheduler.step(), run.model, grads);
        run.step += 1;
    }
    checkpoints.save(&run)?;
    Ok(averaged(&run.optimizer, &run.model).val().into_scalar())
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let [interrupted, unbroken] = ["a", "b"].map(|name| Checkpoints::new(folder.path().join(name)));
    let (early, resumed) = (train(&interrupted, 20)?, train(&interrupted, 150)?);
    println!("The average was {early} when stopped, and is {resumed} after resuming.");
    assert!(resumed == train(&unbroken, 150)? && (resumed - 2.0).abs() < 0.02);
    Ok(())
}

#[test]
fn it_learns_and_resumes_exactly() {
    main().unwrap();
}

#[test]
fn it_follows_the_papers_equations() {
    use burn::optim::Optimizer;

    let optimizer = RuleConfig::new(YOGI).build();
    let tensor = |value: f64| Tensor::<1>::from_data([value], (&Device::flex(), DType::F64));
    let (mut param, mut state) = (tensor(1.0), None);
    let (mut x, mut m, mut v) = (1.0, 0.0, 0.0_f64);
    for t in 0..200 {
        // It fades, so that v is first below g² and later above.
        let g = f64::from(t).cos() * 0.97_f64.powi(t);
        m = 0.9 * m + 0.1 * g;
        v -= 0.001 * (v - g * g).signum() * g * g;
        x -= 0.01 * m / (v.sqrt() + 1e-3);
        (param, state) = optimizer.step(0.01, param, tensor(g), state);
        assert!(
            (param.clone().into_scalar::<f64>() - x).abs() < 1e-12,
            "step {t}"
        );
    }
}

#[test]
fn the_manual_shows_this_rule() {
    assert!(include_str!("../../../../docs/extending.md").contains(include_str!("rule.rs")));
}

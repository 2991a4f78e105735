//! Options that follow a schedule.

use burn::grad_clipping::GradientClippingConfig;
use burn::tensor::DType::{F32, F64};

use super::support::{CPU_PATHS, Path, Run, assert_close, noise, panic_message};
use crate::{AdamWConfig, Average, MuonConfig, SgdConfig, at_step};

/// The momentum and the weight decay both begin at zero, which as constants would turn them off.
pub fn check_from_zero(path: Path, tolerance: f64) {
    let (momentum, decay) = (|t| 0.3 * (t % 3) as f64, |t| 0.1 * (t % 2) as f64);
    let forgetting = |t| 1.0 / (t as f64 + 2.0);
    let config = SgdConfig::new()
        .with_schedule(SgdConfig::with_momentum, momentum)
        .with_schedule(SgdConfig::with_weight_decay, decay)
        .with_schedule(
            |config, d| config.with_average(Some(Average::exponential(d))),
            forgetting,
        );
    let (mut x, mut velocity, mut average) = (noise(0, 70), [0.0; 70], [0.0; 70]);
    let mut run = Run::new(path, config.clone(), &x, F32);
    for t in 0..7 {
        for (i, g) in noise(t + 1, 70).into_iter().enumerate() {
            velocity[i] = momentum(t) * velocity[i] + g + decay(t) * x[i];
            x[i] -= 0.1 * velocity[i];
            let d = if t == 0 { 0.0 } else { forgetting(t) };
            average[i] = d * average[i] + (1.0 - d) * x[i];
        }
        run = run
            .step(0.1, &noise(t + 1, 70))
            .through_record(config.clone());
    }
    assert_close(&run.values(), &x, tolerance, path);
    assert_close(&run.averaged(), &average, tolerance, path);
}

#[test]
fn the_momentum_and_both_decays_follow_their_schedules() {
    CPU_PATHS
        .iter()
        .for_each(|&path| check_from_zero(path, 1e-6));
}

/// With no iteration, Muon's step is X itself, times 0.2·√2.
#[test]
fn muons_mean_follows_its_equation_while_its_momentum_warms_up() {
    let momentum = |t| 0.3 * t as f64;
    let config = MuonConfig::new().with_iterations(0).with_weight_decay(0.0);
    let config = config.with_schedule(MuonConfig::with_momentum, momentum);
    let mut run = Run::on(
        Path::Flex,
        config,
        Path::Flex.tensor(&[0.0; 2], [1, 2], F64),
    );
    let (mut x, mut m) = ([0.0; 2], [0.0; 2]);
    for t in 0..4 {
        let (g, mu) = (noise(t, 2), momentum(t));
        m = [0, 1].map(|i| mu * m[i] + (1.0 - mu) * g[i]);
        let ahead = [0, 1].map(|i| mu * m[i] + (1.0 - mu) * g[i]);
        x = [0, 1].map(|i| x[i] - 0.2 * 2_f64.sqrt() * ahead[i] / ahead[0].hypot(ahead[1]));
        run = run.step(1.0, &g);
    }
    assert_close(&run.values(), &x, 1e-12, "");
}

#[test]
fn a_run_resumes_to_the_same_bits() {
    let config =
        AdamWConfig::new().with_schedule(AdamWConfig::with_beta_1, |t| 0.9 - 0.1 * t as f64);
    let [unbroken, resumed] = [false, true].map(|is_stopped| {
        let mut run = Run::new(Path::Flex, config.clone(), &noise(0, 70), F32);
        for t in 1..6 {
            run = run.step(0.1, &noise(t, 70));
            if is_stopped {
                run = run.through_record(config.clone());
            }
        }
        run.values()
    });
    assert_eq!(unbroken, resumed);
}

#[test]
fn a_limit_on_the_gradient_may_rise() {
    let limited = |config: SgdConfig, limit| {
        config.with_grad_clipping(Some(GradientClippingConfig::Value(limit as f32)))
    };
    let config = SgdConfig::new().with_schedule(limited, |t| t as f64 + 1.0);
    let run = (0..3).fold(Run::new(Path::Flex, config, &[0.0], F64), |run, _| {
        run.step(1.0, &[10.0])
    });
    assert_eq!(run.values(), [-6.0]);
}

#[test]
fn a_late_parameter_takes_the_runs_step_only_where_it_is_given() {
    let config = SgdConfig::new().with_schedule(SgdConfig::with_lr_multiplier, |t| t as f64);
    let run = Run::new(Path::Flex, config, &[0.0], F64);
    let run = at_step(100, || run.step(1.0, &[1.0])).step(1.0, &[1.0]);
    assert_eq!(run.values(), [-101.0]);
}

#[test]
fn a_value_out_of_range_is_named_with_its_step() {
    let rising = |first| {
        SgdConfig::new().with_schedule(SgdConfig::with_momentum, move |t| first + 0.5 * t as f64)
    };
    assert!(rising(1.0).try_init().is_err());
    let run = Run::new(Path::Flex, rising(0.5), &[0.0], F64).step(1.0, &[1.0]);
    let message = panic_message(|| drop(run.step(1.0, &[1.0])));
    assert!(
        message.contains("step 1") && message.contains("`momentum` is 1.0"),
        "{message}"
    );
}

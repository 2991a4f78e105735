//! Ends, tiny runs and huge steps, against values worked out by hand.

use burn::lr_scheduler::{LrScheduler, LrSchedulerRecord};
use descent_schedule::*;
use rstest::rstest;
use serde_json::{Value, json};

use crate::{assert_rates, config, schedule};

const MAX: u64 = u64::MAX;

#[rstest]
#[case(json!({"kind": "linear", "initial_lr": 1, "final_lr": 0.25, "total_steps": 10}), 10, 0.25)]
#[case(json!({"kind": "cosine", "initial_lr": 1, "total_steps": 10}), 10, 0.0)]
#[case(json!({"kind": "polynomial", "decay_steps": 10}), 10, 1e-10)]
#[case(json!({"kind": "slanted_triangular", "total_steps": 100}), 100, 0.01 / 32.0)]
#[case(json!({"kind": "one_cycle", "max_lr": 1, "total_steps": 10}), 9, 0.04 / 1e4)]
#[case(json!({"kind": "one_cycle", "max_lr": 1, "total_steps": 10, "three_phase": true}), 9, 0.04 / 1e4)]
#[case(json!({"kind": "warmup_stable_decay", "max_lr": 1, "warmup_steps": 2, "decay_steps": 3, "total_steps": 10, "final_lr": 0.1}), 10, 0.1)]
fn the_last_rate_is_held(#[case] json: Value, #[case] end: u64, #[case] last: f64) {
    let schedule = schedule(json);
    assert!(schedule.lr_at(end - 1) > last);
    for step in (end..5 * end).chain([1 << 32, MAX]) {
        assert_eq!(schedule.lr_at(step), last, "step {step}");
    }
}

#[rstest]
// 2⁶⁴ − 1 ends in 615, and is a multiple of 5 and of 3.
#[case(json!({"kind": "triangular", "base_lr": 0, "max_lr": 1, "step_size": 10}), MAX, 0.5)]
#[case(json!({"kind": "triangular", "base_lr": 0, "max_lr": 1, "step_size": 10}), MAX - 1, 0.6)]
#[case(json!({"kind": "triangular", "base_lr": 0, "max_lr": 1, "step_size": MAX}), MAX, 1.0)]
#[case(json!({"kind": "triangular2", "base_lr": 0.1, "max_lr": 1, "step_size": 1}), (1 << 33) + 1, 0.1)]
#[case(json!({"kind": "triangular2", "base_lr": 0, "max_lr": 1, "step_size": 1}), 201, 0.5_f64.powi(100))]
#[case(json!({"kind": "exp_range", "base_lr": 0.1, "max_lr": 1, "step_size": 1, "gamma": 0.99}), MAX, 0.1)]
#[case(json!({"kind": "step", "initial_lr": 1, "factor": 0.5, "step_size": 1}), 1 << 32, 0.0)]
#[case(json!({"kind": "step", "initial_lr": 1, "factor": 0.5, "step_size": MAX}), MAX - 1, 1.0)]
#[case(json!({"kind": "multi_step", "initial_lr": 1, "factor": 0.5, "milestones": [MAX, MAX - 1]}), MAX - 1, 0.5)]
#[case(json!({"kind": "cyclical_step"}), MAX - 1, 0.1)]
#[case(json!({"kind": "cyclical_cosine", "initial_lr": 1, "total_steps": 3, "cycles": 1}), MAX - 1, 0.25)]
#[case(json!({"kind": "cyclical_polynomial", "final_lr": 0, "initial_lr": 1, "power": 1, "decay_steps": 10}), MAX, 5.0 / MAX as f64)]
#[case(json!({"kind": "linear", "initial_lr": 1, "total_steps": MAX}), MAX - 1, 1.0 / MAX as f64)]
#[case(json!({"kind": "noam", "model_size": 1}), MAX, 0.5_f64.powi(32))]
// Periods 1, 2, 4, … start at 2ⁿ − 1.
#[case(json!({"kind": "warm_restarts", "initial_lr": 1, "first_period": 1, "period_factor": 2}), MAX, 1.0)]
#[case(json!({"kind": "warm_restarts", "initial_lr": 1, "final_lr": 0.1, "first_period": 1, "period_factor": 2}), MAX - 1, 0.1)]
#[case(json!({"kind": "warm_restarts", "initial_lr": 1, "first_period": 1, "period_factor": 2}), (3 << 60) - 1, 0.5)]
fn huge_steps_lose_no_precision(#[case] json: Value, #[case] step: u64, #[case] expected: f64) {
    let rate = schedule(json).lr_at(step);
    assert!(
        (rate - expected).abs() <= 1e-14 * expected,
        "{rate}, not {expected}"
    );
}

#[rstest]
#[case(2, 0.5, false, &[1.0, 0.01, 0.01])]
#[case(3, 0.0, false, &[0.67, 0.34, 0.01, 0.01])]
#[case(3, 1.0, false, &[0.1, 0.55, 1.0, 1.0])]
#[case(4, 0.5, false, &[0.1, 1.0, 0.505, 0.01, 0.01])]
#[case(6, 0.5, true, &[0.1, 0.55, 1.0, 0.55, 0.1, 0.01, 0.01])]
fn a_tiny_one_cycle_is_sensible(
    #[case] steps: u64,
    #[case] rise: f64,
    #[case] three: bool,
    #[case] expected: &[f64],
) {
    let config = OneCycleConfig::new(1.0, steps)
        .with_pct_start(rise)
        .with_three_phase(three)
        .with_anneal_strategy(Shape::Linear)
        .with_div_factor(10.0)
        .with_final_div_factor(10.0);
    assert_rates(&config.build().unwrap(), expected);
}

#[rstest]
#[case(2, 2, &[0.0, 0.5, 1.0, 1.0, 0.5, 0.0, 0.0])]
#[case(0, 5, &[1.0, 0.8, 0.6, 0.4, 0.2, 0.0, 0.0])]
#[case(5, 0, &[0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.0])]
#[case(0, 0, &[1.0; 7])]
fn any_phase_of_warmup_stable_decay_may_be_empty(
    #[case] warmup: u64,
    #[case] decay: u64,
    #[case] expected: &[f64],
) {
    assert_rates(
        &WarmupStableDecayConfig::new(1.0, warmup, decay, 5)
            .build()
            .unwrap(),
        expected,
    );
}

#[rstest]
#[case(100, 0.07, 7)]
#[case(100, 0.071, 8)]
#[case(3, 0.1, 1)]
fn the_slanted_peak_is_at_the_exact_ceiling(
    #[case] steps: u64,
    #[case] fraction: f64,
    #[case] cut: u64,
) {
    let schedule = SlantedTriangularConfig::new(steps)
        .with_cut_fraction(fraction)
        .build()
        .unwrap();
    assert_eq!(schedule.lr_at(cut), 0.01);
}

#[test]
fn a_cyclical_step_may_reach_exactly_zero() {
    let config = CyclicalStepConfig::new()
        .with_max_lr(0.3)
        .with_cycle_length(4);
    assert_eq!(config.build().unwrap().lr_at(3), 0.0);
}

#[rstest]
#[case(json!({"kind": "polynomial", "decay_steps": 9}), json!({"initial_lr": 1e-3, "final_lr": 1e-10, "power": 2}))]
#[case(json!({"kind": "slanted_triangular", "total_steps": 9}), json!({"max_lr": 0.01, "cut_fraction": 0.1, "ratio": 32}))]
#[case(json!({"kind": "noam", "model_size": 9}), json!({"factor": 1, "warmup_steps": 4000}))]
#[case(json!({"kind": "warmup_noam"}), json!({"factor": 1, "warmup_steps": 4000}))]
#[case(json!({"kind": "warm_restarts", "initial_lr": 1, "first_period": 9}), json!({"final_lr": 0, "period_factor": 1}))]
#[case(json!({"kind": "one_cycle", "max_lr": 1, "total_steps": 9}), json!({"anneal_strategy": "cos", "three_phase": false}))]
fn omitted_options_take_the_documented_defaults(#[case] bare: Value, #[case] mut defaults: Value) {
    defaults
        .as_object_mut()
        .unwrap()
        .extend(bare.as_object().unwrap().clone());
    assert_eq!(config(bare), config(defaults));
}

#[test]
#[should_panic(expected = "cannot load another scheduler's record")]
fn another_schedulers_record_is_refused() {
    let foreign = PlateauConfig::new(0.1).build().unwrap().to_record();
    ConstantConfig::new(0.1)
        .build()
        .unwrap()
        .scheduler()
        .load_record(foreign);
}

#[test]
#[should_panic(expected = "has format 2")]
fn a_newer_record_is_refused() {
    let newer = LrSchedulerRecord::new().with_scalar("descent_schedule", 2_u64);
    ConstantConfig::new(0.1)
        .build()
        .unwrap()
        .scheduler()
        .load_record(newer);
}

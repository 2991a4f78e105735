use descent_schedule::*;
use serde_json::json;

use crate::{assert_rates, schedule};

#[test]
fn a_warmup_rises_to_the_first_rate_of_what_follows() {
    let config = WarmupConfig::new(2, LinearConfig::new(1.0, 2));
    assert_rates(&config.build().unwrap(), &[0.0, 0.5, 1.0, 0.5, 0.0, 0.0]);
    assert_rates(
        &config.with_start_factor(0.5).build().unwrap(),
        &[0.5, 0.75, 1.0, 0.5],
    );
    let none = WarmupConfig::new(0, LinearConfig::new(1.0, 2));
    assert_rates(&none.build().unwrap(), &[1.0, 0.5, 0.0]);
}

#[test]
fn a_sequence_skips_empty_phases_and_holds_its_last_step() {
    let sequence = schedule(json!({"kind": "sequence", "phases": [
        {"steps": 2, "schedule": {"kind": "constant", "lr": 1}},
        {"steps": 0, "schedule": {"kind": "constant", "lr": 9}},
        {"steps": 3, "schedule": {"kind": "cyclical_step"}},
        {"steps": 0, "schedule": {"kind": "constant", "lr": 9}},
    ]}));
    assert_rates(&sequence, &[1.0, 1.0, 0.5, 0.4, 0.3, 0.3, 0.3, 0.3]);
}

#[test]
fn restarts_stretch_the_curve_and_lower_the_peak() {
    let restarts = RestartsConfig::new(2, LinearConfig::new(1.0, 2)).with_peak_decay(0.5);
    assert_rates(&restarts.build().unwrap(), &[1.0, 0.5, 0.5, 0.25, 0.25]);
    let doubling = restarts.clone().with_period_factor(2.0).build().unwrap();
    assert_rates(
        &doubling,
        &[1.0, 0.5, 0.5, 0.375, 0.25, 0.125, 0.25, 0.21875],
    );
    let by_half = restarts.with_period_factor(1.5).build().unwrap();
    assert_rates(&by_half, &[1.0, 0.5, 0.5, 1.0 / 3.0, 1.0 / 6.0, 0.25]);
}

#[test]
fn combinators_nest_in_json_as_in_code() {
    let in_json = crate::config(json!({"kind": "product", "schedules": [
        {"kind": "warmup", "warmup_steps": 2, "schedule": {"kind": "constant", "lr": 1}},
        {"kind": "per_epoch", "steps_per_epoch": 3, "schedule":
            {"kind": "step", "initial_lr": 0.8, "factor": 0.5, "step_size": 1}},
    ]}));
    let in_code = ProductConfig::new(vec![
        WarmupConfig::new(2, ConstantConfig::new(1.0)).into(),
        PerEpochConfig::new(3, StepConfig::new(0.8, 0.5, 1)).into(),
    ]);
    assert_rates(
        &in_code.build().unwrap(),
        &[0.0, 0.4, 0.8, 0.4, 0.4, 0.4, 0.2],
    );
    assert_eq!(in_json, in_code.into());
}

#[test]
fn a_closure_nests_but_has_no_json() {
    let config = PerEpochConfig::new(2, FunctionConfig::new(|epoch| epoch as f64));
    assert_rates(&config.build().unwrap(), &[0.0, 0.0, 1.0, 1.0, 2.0]);
    assert!(
        serde_json::to_string(&config)
            .unwrap_err()
            .to_string()
            .contains("Function")
    );
    assert!(FunctionConfig::new(|_| f64::NAN).build().is_err());
}

#[test]
#[should_panic(expected = "closure returned -1 at step 2")]
fn a_closure_that_turns_negative_panics() {
    FunctionConfig::new(|step| 1.0 - step as f64)
        .build()
        .unwrap()
        .lr_at(2);
}

use serde_json::Value;

use crate::config;

#[test]
fn every_reference_case_matches_as_a_function_and_as_a_scheduler() {
    let reference: Value =
        serde_json::from_str(include_str!("../fixtures/schedules.json")).unwrap();
    let cases = reference["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 19);
    for case in cases {
        let config = config(case["config"].clone());
        let (schedule, mut scheduler) = (config.build().unwrap(), config.init().unwrap());
        for (step, expected) in (0..).zip(case["rates"].as_array().unwrap()) {
            let rate = schedule.lr_at(step);
            let error = (rate - expected.as_f64().unwrap()).abs();
            assert!(
                error <= 1e-11,
                "{config:?} at {step}: {rate}, not {expected}"
            );
            assert_eq!(scheduler.step().base(), rate);
        }
    }
}

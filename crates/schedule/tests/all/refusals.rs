use descent_schedule::*;
use rstest::rstest;

fn constant() -> ConstantConfig {
    ConstantConfig::new(0.1)
}

#[rstest]
#[case(ConstantConfig::new(-0.1), "option `lr` of `constant` is -0.1, but must be finite and at least 0")]
#[case(CosineConfig::new(f64::NAN, 9), "`initial_lr` of `cosine` is NaN")]
#[case(
    CosineConfig::new(0.1, 0),
    "`total_steps` of `cosine` is 0, but must be at least 1"
)]
#[case(StepConfig::new(0.1, 2.0, 9), "`factor` of `step` is 2.0")]
#[case(MultiStepConfig::new(0.1, 1e200, vec![1, 2]), "`factor`")]
#[case(ExponentialConfig::new(0.1, -0.1), "`rate`")]
#[case(InverseSqrtConfig::new(0.1, 0), "`warmup_steps`")]
#[case(ExpRangeConfig::new(0.1, 0.2, 9, 1.1), "`gamma`")]
#[case(
    TriangularConfig::new(0.2, 0.1, 9),
    "`max_lr` of `triangular` is 0.1, but must be at least `base_lr`"
)]
#[case(CyclicalStepConfig::new().with_cycle_length(7), "`cycle_length`")]
#[case(CyclicalCosineConfig::new(0.1, 9, 0), "`cycles`")]
#[case(SlantedTriangularConfig::new(9).with_cut_fraction(1.0), "`cut_fraction`")]
#[case(OneCycleConfig::new(0.1, 1), "`total_steps`")]
#[case(OneCycleConfig::new(1e9, 9).with_div_factor(1e-300), "`div_factor`")]
#[case(OneCycleConfig::new(0.1, 99).with_three_phase(true).with_pct_start(0.6), "`pct_start`")]
#[case(WarmRestartsConfig::new(0.1, 9).with_period_factor(0.5), "`period_factor`")]
#[case(WarmupStableDecayConfig::new(0.1, 10, 0, 9), "`warmup_steps`")]
#[case(WarmupStableDecayConfig::new(0.1, 5, 5, 9), "`decay_steps`")]
#[case(RestartsConfig::new(0, constant()), "`first_period`")]
#[case(PerEpochConfig::new(0, constant()), "`steps_per_epoch`")]
#[case(
    WarmupConfig::new(9, LinearConfig::new(0.1, 0)),
    "`total_steps` of `linear`"
)]
#[case(SequenceConfig::new(vec![Phase::new(0, constant())]), "`phases`")]
#[case(SequenceConfig::new(vec![Phase::endless(constant()); 2]), "`steps`")]
#[case(SequenceConfig::new(vec![Phase::new(u64::MAX, constant()); 3]), "`steps`")]
#[case(ProductConfig::new(vec![]), "`schedules`")]
#[case(ProductConfig::new(vec![ConstantConfig::new(1e200).into(); 2]), "`schedules`")]
fn a_bad_option_is_named(#[case] config: impl Into<ScheduleConfig>, #[case] expected: &str) {
    let message = config.into().init().err().unwrap().to_string();
    assert!(message.contains(expected), "{message}");
}

#[rstest]
#[case(r#"{"kind": "cosin"}"#, &["`cosin`", "`cosine`", "`one_cycle`"])]
#[case(r#"{"kind": "constant", "rate": 1}"#, &["`rate`", "`lr`"])]
#[case(r#"{"kind": "cosine", "initial_lr": 1}"#, &["missing", "`total_steps`"])]
#[case(r#"{"kind": "cosine", "initial_lr": 1, "total_steps": -5}"#, &["`total_steps`", "-5"])]
fn bad_json_is_explained(#[case] json: &str, #[case] expected: &[&str]) {
    let message = serde_json::from_str::<ScheduleConfig>(json)
        .unwrap_err()
        .to_string();
    assert!(
        expected.iter().all(|part| message.contains(part)),
        "{message}"
    );
}

#[test]
fn nesting_is_allowed_up_to_the_limit() {
    let wrap = |inner: ScheduleConfig, _| PerEpochConfig::new(1, inner).into();
    let deepest = (1..ScheduleConfig::MAX_DEPTH).fold(constant().into(), wrap);
    assert_eq!(deepest.build().unwrap().lr_at(3), 0.1);
    let json = serde_json::to_string(&deepest).unwrap();
    assert_eq!(
        serde_json::from_str::<ScheduleConfig>(&json).unwrap(),
        deepest
    );
    let error = wrap(deepest, 0).build().unwrap_err();
    assert!(matches!(
        error,
        ScheduleError::TooDeep {
            option: "schedule",
            limit: 32,
            ..
        }
    ));
}

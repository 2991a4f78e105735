//! Defaults, the JSON form, and refusals.

use burn::config::Config;
use burn::grad_clipping::GradientClippingConfig;
use rstest::rstest;
use serde_json::{Value, json};

use super::support::{all_configs, config};
use crate::*;

#[rstest]
#[case(0.01, json!({"kind": "sgd", "momentum": 0, "dampening": 0, "nesterov": false}))]
#[case(0.001, json!({"kind": "momentum", "momentum": 0.9}))]
#[case(0.001, json!({"kind": "nag", "momentum": 0.9}))]
#[case(0.01, json!({"kind": "adagrad", "epsilon": 1e-8, "epsilon_inside": true, "lr_decay": 0, "initial_accumulator": 0}))]
#[case(0.001, json!({"kind": "rmsprop", "rho": 0.9, "epsilon": 1e-6, "epsilon_inside": true, "centered": false, "momentum": 0}))]
#[case(0.001, json!({"kind": "rmsprop_nesterov", "rho": 0.9, "momentum": 0.9, "epsilon": 1e-6}))]
#[case(1.0, json!({"kind": "adadelta", "rho": 0.95, "epsilon": 1e-6}))]
#[case(0.001, json!({"kind": "adasmooth", "rho_1": 0.5, "rho_2": 0.99, "epsilon": 1e-6, "window": null}))]
#[case(0.5, json!({"kind": "adasmooth_delta", "rho_1": 0.5, "rho_2": 0.99, "epsilon": 1e-6, "update_average": "adaptive"}))]
#[case(0.001, json!({"kind": "adam", "beta_1": 0.9, "beta_2": 0.999, "epsilon": 1e-8, "amsgrad": false, "weight_decay": 0, "decoupled_weight_decay": false}))]
#[case(0.002, json!({"kind": "adamax", "beta_1": 0.9, "beta_2": 0.999, "epsilon": 1e-8}))]
#[case(0.002, json!({"kind": "nadam", "beta_1": 0.9, "beta_2": 0.999, "epsilon": 1e-8, "variant": "dozat", "momentum_decay": 0.004}))]
#[case(0.001, json!({"kind": "adamw", "beta_2": 0.999, "epsilon": 1e-8, "weight_decay": 0.01, "decoupled_weight_decay": true}))]
#[case(0.001, json!({"kind": "radam", "beta_2": 0.999, "epsilon": 1e-8, "decoupled_weight_decay": false}))]
#[case(0.0001, json!({"kind": "lion", "beta_1": 0.9, "beta_2": 0.99, "weight_decay": 0.001, "decoupled_weight_decay": true}))]
#[case(0.001, json!({"kind": "adabelief", "beta_2": 0.999, "epsilon": 1e-16, "weight_decay": 0}))]
#[case(0.001, json!({"kind": "lamb", "beta_2": 0.999, "epsilon": 1e-6, "weight_decay": 0}))]
#[case(1.0, json!({"kind": "lars", "momentum": 0.9, "trust_coefficient": 0.001, "epsilon": 0, "nesterov": false}))]
#[case(0.001, json!({"kind": "adan", "beta_1": 0.98, "beta_2": 0.92, "beta_3": 0.99, "epsilon": 1e-8, "no_prox": false, "weight_decay": 0}))]
#[case(0.001, json!({"kind": "ademamix", "beta_1": 0.9, "beta_2": 0.999, "beta_3": 0.9999, "alpha": 5, "warmup_steps": 0, "decoupled_weight_decay": true}))]
#[case(0.0025, json!({"kind": "schedule_free_adamw", "beta_1": 0.9, "beta_2": 0.999, "epsilon": 1e-8, "warmup_steps": 0}))]
#[case(0.01, json!({"kind": "rprop", "shrink": 0.5, "growth": 1.2, "min_step": 1e-6, "max_step": 50}))]
#[case(0.001, json!({"kind": "sparse_adam", "beta_2": 0.999, "cautious_weight_decay": false, "average": null, "exact_resume": true}))]
#[case(0.01, json!({"kind": "adafactor", "epsilon_1": 1e-30, "epsilon_2": 1e-3, "clip_threshold": 1, "decay_rate": -0.8, "relative_step": true, "scale_parameter": true, "weight_decay": 0}))]
#[case(0.001, json!({"kind": "muon", "momentum": 0.95, "nesterov": true, "iterations": 5, "scaling": "match_adamw", "weight_decay": 0.1, "beta_1": 0.9, "beta_2": 0.99, "epsilon": 1e-8}))]
fn omitted_options_take_the_documented_defaults(#[case] lr: f64, #[case] spelled_out: Value) {
    let bare = config(json!({"kind": spelled_out["kind"]}));
    assert_eq!(bare.kind().parse(), Ok(bare));
    assert_eq!(bare.suggested_lr(), lr);
    assert_eq!(bare, config(spelled_out));
}

#[test]
fn configs_survive_burns_save_format() {
    let clipped = AdamConfig::new().with_grad_clipping(Some(GradientClippingConfig::Norm(2.0)));
    for config in all_configs().into_iter().chain([clipped.into()]) {
        let loaded = OptimizerConfig::load_binary(config.to_string().as_bytes()).unwrap();
        assert_eq!(loaded, config);
    }
    assert_eq!(
        serde_json::to_value(clipped).unwrap()["grad_clipping"],
        serde_json::to_value(GradientClippingConfig::Norm(2.0)).unwrap()
    );
}

#[test]
fn every_number_of_every_kind_refuses_a_negative_value() {
    for base in all_configs() {
        let options = serde_json::to_value(base).unwrap();
        for (name, _) in options
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, v)| v.is_f64())
        {
            if name == "decay_rate" {
                continue;
            }
            let mut bad = options.clone();
            bad[name] = json!(-0.5);
            let error = config(bad).try_init().err().unwrap();
            assert!(
                matches!(error, OptimizerError::OutOfRange { option, value: -0.5, .. } if option == name),
                "{error}"
            );
        }
    }
}

#[rstest]
#[case(AdamConfig::new().with_beta_1(1.0), "`beta_1` is 1.0, but must be in [0, 1)")]
#[case(AdamConfig::new().with_beta_2(f64::NAN), "`beta_2` is NaN, but must be in [0, 1)")]
#[case(AdamConfig::new().with_epsilon(0.0), "`epsilon` is 0.0, but must be finite and greater than 0")]
#[case(AdamConfig::new().with_epsilon(1e-60), "`epsilon` is 1e-60, but must be")]
#[case(SgdConfig::new().with_weight_decay(f64::INFINITY), "`weight_decay` is inf, but must be finite")]
#[case(SgdConfig::new().with_dampening(1.5), "`dampening` is 1.5, but must be in [0, 1]")]
#[case(NagConfig::new().with_momentum(1.0), "`momentum` is 1.0, but must be in [0, 1)")]
#[case(AdaSmoothConfig::new().with_rho_2(0.4), "`rho_1` is 0.5, but must be in [0, 0.4], as it may not exceed `rho_2`")]
#[case(AdaSmoothDeltaConfig::new().with_rho_1(0.995), "`rho_1` is 0.995")]
#[case(AdaSmoothConfig::new().with_window(Some(0)), "`window` is 0.0, but must be at least 1")]
#[case(SgdConfig::new().with_grad_clipping(Some(GradientClippingConfig::Norm(-1.0))), "`grad_clipping` is -1.0")]
#[case(RpropConfig::new().with_min_step(60.0), "`min_step` is 60.0, but must be in [0, 50]")]
#[case(ScheduleFreeAdamWConfig::new().with_beta_1(0.0), "`beta_1` is 0.0, but must be in (0, 1)")]
#[case(AdamConfig::new().with_cautious_weight_decay(true), "it needs `decoupled_weight_decay`")]
#[case(AdamConfig::new().with_average(Some(Average::exponential(1.0))), "`average.decay` is 1.0")]
#[case(AdamConfig::new().with_average(Some(Average::uniform().with_warmup(true))), "`average.warmup`")]
#[case(AdafactorConfig::new().with_decay_rate(0.5), "`decay_rate` is 0.5, but must be finite and less than 0")]
#[case(MuonConfig::new().with_iterations(101), "`iterations` is 101.0, but must be at most 100")]
#[case(MuonConfig::new().with_polynomial([1.0, f64::NAN, 0.0]), "`polynomial` is NaN")]
fn an_error_names_the_option_its_value_and_its_range(
    #[case] config: impl Into<OptimizerConfig>,
    #[case] expected: &str,
) {
    let config = config.into();
    for error in [config.try_init().err(), config.try_build().err()] {
        let message = error.unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[rstest]
#[case(r#"{"kind": "adam2"}"#, &["`adam2`", "`adam`", "`adasmooth_delta`"])]
#[case(r#"{"kind": "adam", "beta1": 0.8}"#, &["`beta1`", "`beta_1`", "`weight_decay`"])]
#[case(r#"{"kind": "nadam", "variant": "keras"}"#, &["`variant`", "`keras`", "`pytorch`"])]
#[case(r#"{"kind": "adasmooth", "window": -3}"#, &["`window`", "-3"])]
#[case(r#"{"kind": "adam", "epsilon": "small"}"#, &["`epsilon`", "small"])]
#[case(r#"{"beta_1": 0.8}"#, &["`kind`"])]
#[case(r#"{"kind": "adam", "average": {"kind": "swa"}}"#, &["`average`", "`swa`", "`uniform`"])]
#[case(r#"{"kind": "adam", "average": {"kind": "uniform", "decay": 0.9}}"#, &["`decay`", "`start`"])]
fn bad_json_is_explained(#[case] json: &str, #[case] expected: &[&str]) {
    let message = serde_json::from_str::<OptimizerConfig>(json)
        .unwrap_err()
        .to_string();
    assert!(
        expected.iter().all(|part| message.contains(part)),
        "{message}"
    );
}

#[test]
fn an_unknown_name_lists_the_known_ones() {
    let message = "adam2".parse::<OptimizerConfig>().unwrap_err().to_string();
    assert!(message.starts_with("unknown optimizer `adam2`, expected one of: sgd, momentum"));
}

#[test]
#[should_panic(expected = "option `rho_2` is 1.5")]
fn init_panics_with_the_error() {
    AdaSmoothConfig::new().with_rho_2(1.5).init();
}

//! Converted configs beside Burn's own optimizers, on real data.

use burn::grad_clipping::GradientClippingConfig;
use burn::optim::decay::WeightDecayConfig;
use burn::optim::momentum::MomentumConfig;
use burn::optim::{self as burns, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::DType;
use descent_optim::{OptimizerConfig, OptimizerError};
use rstest::rstest;

use crate::digits::digits;
use crate::seeded::Mlp;

/// Burn's optimizer, and the config that its own converts to.
macro_rules! pair {
    ($config:expr) => {
        ($config.init(), OptimizerConfig::try_from($config).unwrap())
    };
}

fn decay() -> Option<WeightDecayConfig> {
    Some(WeightDecayConfig::new(0.01))
}

fn train(
    mut model: Mlp,
    optimizer: &mut ModuleOptimizer,
    lr: f64,
    steps: std::ops::Range<usize>,
) -> Mlp {
    let (images, labels) = digits(160, &Device::flex().autodiff());
    for step in steps {
        let rows = step % 10 * 16..step % 10 * 16 + 16;
        let loss = model.loss((
            images.clone().slice([rows.clone()]),
            labels.clone().slice([rows]),
        ));
        let grads = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(lr, model, grads);
    }
    model
}

fn largest_difference(a: &Mlp, b: &Mlp) -> f32 {
    let differences = [(&a.hidden, &b.hidden), (&a.output, &b.output)].map(|(a, b)| {
        let bias = |layer: &burn::nn::Linear| layer.bias.as_ref().unwrap().val();
        Tensor::cat(
            vec![
                (a.weight.val() - b.weight.val()).flatten(0, 1),
                bias(a) - bias(b),
            ],
            0,
        )
    });
    Tensor::cat(differences.into(), 0).abs().max().into_scalar()
}

/// Every optimizer of Burn's that has its `Optimizer` trait is in this list.
#[rstest]
#[case::sgd(pair!(burns::SgdConfig::new()), 0.1)]
#[case::sgd_momentum(pair!(burns::SgdConfig::new().with_momentum(Some(MomentumConfig::new())).with_weight_decay(decay())), 0.01)]
#[case::sgd_nesterov(pair!(burns::SgdConfig::new().with_momentum(Some(MomentumConfig::new().with_nesterov(true))).with_gradient_clipping(Some(GradientClippingConfig::Norm(0.1)))), 0.1)]
#[case::adagrad(pair!(burns::AdaGradConfig::new()), 0.01)]
#[case::adagrad_decays(pair!(burns::AdaGradConfig::new().with_lr_decay(0.01).with_weight_decay(decay())), 0.01)]
#[case::rmsprop(pair!(burns::RmsPropConfig::new()), 1e-4)]
#[case::rmsprop_centered(pair!(burns::RmsPropConfig::new().with_centered(true).with_momentum(0.0).with_weight_decay(decay())), 1e-3)]
#[case::adam(pair!(burns::AdamConfig::new()), 1e-3)]
#[case::amsgrad(pair!(burns::AdamConfig::new().with_amsgrad(true).with_weight_decay(decay()).with_grad_clipping(Some(GradientClippingConfig::Value(0.01)))), 1e-3)]
#[case::adamw(pair!(burns::AdamWConfig::new()), 1e-3)]
#[case::adamw_amsgrad(pair!(burns::AdamWConfig::new().with_weight_decay(0.1).with_amsgrad(true)), 1e-3)]
#[case::adamw_cautious(pair!(burns::AdamWConfig::new().with_weight_decay(0.1).with_cautious_weight_decay(true)), 1e-3)]
#[case::adan(pair!(burns::AdanConfig::new().with_weight_decay(0.1)), 1e-3)]
#[case::adan_no_prox(pair!(burns::AdanConfig::new().with_weight_decay(0.1).with_no_prox(true)), 1e-3)]
#[case::lion(pair!(burns::LionConfig::new().with_weight_decay(0.1)), 1e-4)]
#[case::lamb(pair!(burns::LambConfig::new().with_weight_decay(0.1)), 3e-3)]
#[case::lamb_untrusting(pair!(burns::LambConfig::new().with_use_trust_ratio(false)), 1e-3)]
#[case::adafactor(pair!(burns::AdafactorConfig::new().with_weight_decay(0.1)), 1e-2)]
#[case::adafactor_absolute(pair!(burns::AdafactorConfig::new().with_scale_parameter(false).with_relative_step(false)), 1e-3)]
#[case::muon(pair!(burns::MuonConfig::new().with_weight_decay(decay())), 1e-3)]
#[case::muon_dampened(pair!(burns::MuonConfig::new().with_momentum(MomentumConfig::new()).with_adjust_lr_fn(burns::AdjustLrFn::MatchRmsAdamW)), 1e-3)]
fn a_run_gives_burns_parameters_from_the_start_or_from_its_record(
    #[case] pair: (ModuleOptimizer, OptimizerConfig),
    #[case] lr: f64,
) {
    // The weights are about 0.1, where each of 200 steps can round by 1e-8, and the errors feed back.
    const ROUNDING: f32 = 1e-5;
    let (mut burns, config) = pair;
    let mut start = Mlp::new(&Device::flex().autodiff());
    // Burn's panics on a bias.
    if config.kind() == "muon" {
        for layer in [&mut start.hidden, &mut start.output] {
            layer.bias = layer.bias.take().map(|bias| bias.set_require_grad(false));
        }
    }
    let halfway = train(start.clone(), &mut burns, lr, 0..100);
    let record = burns.into_bytes().unwrap();
    let expected = train(halfway.clone(), &mut burns, lr, 100..200);
    assert!(largest_difference(&expected, &halfway) > 1000.0 * ROUNDING);

    let mut difference =
        largest_difference(&train(start, &mut config.init(), lr, 0..200), &expected);
    for ours in [config.init(), config.build().into()] {
        let mut taken_over = ours.from_bytes(record.clone()).unwrap();
        let model = train(halfway.clone(), &mut taken_over, lr, 100..101);
        // From here on the record is Descent's.
        let mut again = config.init().load_record(taken_over.to_record());
        difference = difference.max(largest_difference(
            &train(model, &mut again, lr, 101..200),
            &expected,
        ));
    }
    assert!(difference < ROUNDING, "{difference}");
}

#[rstest]
fn burns_record_loads_in_any_float_type(
    #[values(DType::F64, DType::BF16, DType::F16)] dtype: DType,
) {
    let ones = || Tensor::<1>::ones([2], (&Device::flex(), dtype));
    let mut param = burn::module::Param::from_tensor(ones().autodiff());
    let config = burns::SgdConfig::new().with_momentum(Some(
        MomentumConfig::new().with_momentum(0.5).with_dampening(0.0),
    ));
    let (mut optimizer, ours) = pair!(config.clone());
    for _ in 0..2 {
        let mut grads = GradientsParams::new();
        grads.register(param.id, ones());
        param = optimizer.step(0.25, param, grads);
        optimizer = ours.init().load_record(optimizer.to_record());
    }
    assert_eq!(param.val().mean().into_scalar::<f64>(), 1.0 - 0.25 * 2.5);
}

#[rstest]
#[case(burns::SgdConfig::new().with_momentum(Some(MomentumConfig::new().with_momentum(0.0))).try_into(), "`dampening`")]
#[case(burns::AdamConfig::new().with_beta_1(1.0).try_into(), "`beta_1` is 1.0")]
#[case(burns::RmsPropConfig::new().with_alpha(f32::NAN).try_into(), "`alpha`")]
fn an_option_with_no_equivalent_is_an_error(
    #[case] converted: Result<OptimizerConfig, OptimizerError>,
    #[case] expected: &str,
) {
    let message = converted.unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

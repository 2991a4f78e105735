//! One cycle with its momentum, beside PyTorch's `OneCycleLR`. The fixture says how it was made.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_optim::{AdamConfig, SgdConfig};
use descent_schedule::OneCycleConfig;
use serde_json::{Value, from_value};

#[test]
fn sgd_and_adam_follow_pytorch_through_the_cycle() {
    let fixture: Value =
        serde_json::from_str(include_str!("../../fixtures/one-cycle.json")).unwrap();
    let cases = fixture["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 6);
    for case in cases {
        let cycle: OneCycleConfig = from_value(case["schedule"].clone()).unwrap();
        let momentum = cycle.momentum(0.85, 0.95).unwrap().into_fn();
        let mut optimizer = match case["optimizer"].as_str().unwrap() {
            "sgd" => SgdConfig::new()
                .with_schedule(SgdConfig::with_momentum, momentum)
                .init(),
            _ => AdamConfig::new()
                .with_schedule(AdamConfig::with_beta_1, momentum)
                .init(),
        };
        let mut scheduler = cycle.init().unwrap();
        let start = Tensor::<1>::from_data([1.0, -2.0], (&Device::flex().autodiff(), DType::F64));
        let mut x = Param::from_tensor(start);
        for expected in from_value::<Vec<[f64; 2]>>(case["after"].clone()).unwrap() {
            let loss = (x.val().square().square() * 0.25_f64 + x.val().sin()).sum();
            let grads = GradientsParams::from_grads(loss.backward(), &x);
            x = optimizer.step(scheduler.step(), x, grads);
            let errors = x
                .to_data()
                .iter::<f64>()
                .zip(expected)
                .map(|(a, b)| (a - b).abs())
                .fold(0.0, f64::max);
            assert!(errors < 1e-12, "{errors} in {}", case["schedule"]);
        }
    }
}

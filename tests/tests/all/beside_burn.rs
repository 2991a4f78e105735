//! Descent's optimizers beside Burn's own, on a network with real gradients.

use burn::nn::{Linear, LinearConfig, LinearLayout};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::{Distribution, Tolerance};
use rstest::rstest;

/// A column-major layer's weight is a transposed view.
#[rstest]
fn adam_follows_burns_adam(#[values(LinearLayout::Row, LinearLayout::Col)] layout: LinearLayout) {
    let device = Device::flex().autodiff();
    let start = LinearConfig::new(5, 3).with_layout(layout).init(&device);
    let inputs = Tensor::<2>::random([16, 5], Distribution::Default, &device);
    let train = |mut optimizer: ModuleOptimizer| {
        let mut model: Linear = start.clone();
        for _ in 0..20 {
            let loss = (model.forward(inputs.clone()) - 9.0_f32).square().mean();
            let grads = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.01, model, grads);
        }
        model.weight.to_data()
    };
    let ours = train(descent_optim::AdamConfig::new().with_epsilon(1e-5).init());
    let burns = train(burn::optim::AdamConfig::new().init());
    ours.assert_approx_eq::<f32>(&burns, Tolerance::absolute(1e-5));
    assert_ne!(ours, start.weight.to_data());
}

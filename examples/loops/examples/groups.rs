//! Parameter groups: no weight decay on biases and norms, and a rate of its own for the head.

use std::error::Error;

use burn::nn::{Initializer, LayerNorm, LayerNormConfig, Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_optim::{AdamWConfig, Groups};

#[derive(Module, Debug)]
struct Model {
    body: Linear,
    norm: LayerNorm,
    head: Linear,
}

fn main() -> Result<(), Box<dyn Error>> {
    let device = Device::flex().autodiff();
    let ones = LinearConfig::new(2, 2).with_initializer(Initializer::Ones);
    let model = Model {
        body: ones.init(&device),
        norm: LayerNormConfig::new(2).init(&device),
        head: ones.init(&device),
    };

    let groups = Groups::new(AdamWConfig::new().with_weight_decay(0.5), &model)
        .change("head", |config| config.with_lr_multiplier(2.0))?;
    println!("{groups}");
    let mut optimizer = groups.init();

    // With a gradient of zero, only the decay acts: x ← x − η·λ·x.
    let inputs = Tensor::<2>::ones([1, 2], &device);
    let loss = model
        .head
        .forward(model.norm.forward(model.body.forward(inputs)))
        .sum()
        * 0.0_f32;
    let grads = GradientsParams::from_grads(loss.backward(), &model);
    let Model { body, norm, head } = optimizer.step(0.1, model, grads);

    let bias = head.bias.ok_or("the head has a bias")?;
    let means = [
        body.weight.val().mean(),
        head.weight.val().mean(),
        bias.val().mean(),
        norm.gamma.val().mean(),
    ];
    let means = means.map(Tensor::into_scalar::<f32>);
    println!("The body, the head, its bias and the norm went from 1 to {means:?}.");
    assert_eq!(means, [0.95, 0.9, 1.0, 1.0]);
    Ok(())
}

#[test]
fn each_group_gets_its_own_decay_and_rate() {
    main().unwrap();
}

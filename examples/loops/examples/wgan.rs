//! A Wasserstein GAN, whose critic has bounded weights and an optimizer of its own, stopped and resumed.

use std::error::Error;

use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::Distribution;
use descent_checkpoint::{Checkpoints, Run, Seed};
use descent_optim::{Bounds, RmsPropConfig};
use descent_schedule::CosineConfig;

/// The real samples are normal, with this mean and a deviation of 1.
const MEAN: f64 = 2.0;
const BOUND: f32 = 0.25;
const STEPS: u64 = 200;
const SEED: Seed = Seed::new(0);

#[derive(Module, Debug)]
struct Gan {
    generator: Linear,
    critic: [Linear; 2],
}

impl Gan {
    fn fake(&self, device: &Device) -> Tensor<2> {
        (self.generator).forward(Tensor::random(
            [64, 1],
            Distribution::Normal(0.0, 1.0),
            device,
        ))
    }

    fn score(&self, samples: Tensor<2>) -> Tensor<1> {
        self.critic[1]
            .forward(self.critic[0].forward(samples).tanh())
            .mean()
    }
}

/// Trains up to `steps`, from the newest checkpoint if there is one.
fn train(checkpoints: &Checkpoints, steps: u64) -> Result<Gan, Box<dyn Error>> {
    let device = Device::flex().autodiff();
    let layer = |inputs, outputs| LinearConfig::new(inputs, outputs).init(&device);
    let gan = SEED.init(&device, || Gan {
        generator: layer(1, 1),
        critic: [layer(1, 16), layer(16, 1)],
    });
    let bounds = Bounds::between((-BOUND).into(), BOUND.into());
    let mut run = Run::new(
        gan,
        RmsPropConfig::new().init(),
        CosineConfig::new(0.05, STEPS).init()?,
        (),
    )
    .with_optimizer(
        "critic",
        RmsPropConfig::new().with_bounds(Some(bounds)).init(),
    );
    checkpoints.restore_latest(&mut run)?;

    while run.step < steps {
        SEED.start_step(&device, run.step);
        for _ in 0..5 {
            let real = Tensor::random([64, 1], Distribution::Normal(MEAN, 1.0), &device);
            let loss = run.model.score(run.model.fake(&device).detach()) - run.model.score(real);
            let grads = GradientsParams::from_grads(loss.backward(), &run.model.critic);
            run.model.critic = run.optimizers["critic"].step(0.02, run.model.critic, grads);
        }
        let loss = -run.model.score(run.model.fake(&device));
        let grads = GradientsParams::from_grads(loss.backward(), &run.model.generator);
        run.model.generator = run
            .optimizer
            .step(run.scheduler.step(), run.model.generator, grads);
        run.step += 1;
    }
    checkpoints.save(&run)?;
    Ok(run.model)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let [interrupted, unbroken] = ["a", "b"].map(|name| Checkpoints::new(folder.path().join(name)));
    train(&interrupted, 70)?;
    let (resumed, unbroken) = (train(&interrupted, STEPS)?, train(&unbroken, STEPS)?);
    let weights = |gan: &Gan| {
        [&gan.generator, &gan.critic[0], &gan.critic[1]].map(|layer| layer.weight.to_data())
    };
    assert_eq!(weights(&resumed), weights(&unbroken));

    let mean: f64 = resumed
        .generator
        .bias
        .ok_or("it has a bias")?
        .val()
        .into_scalar();
    println!("The generator's mean is {mean:.2}, and the data's is {MEAN}.");
    let largest = resumed
        .critic
        .map(|layer| layer.weight.val().abs().max().into_scalar::<f32>());
    assert!((mean - MEAN).abs() < 0.2 && largest.iter().all(|&size| size <= BOUND));
    Ok(())
}

#[test]
fn it_learns_the_mean_and_resumes_exactly() {
    main().unwrap();
}

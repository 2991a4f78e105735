//! A convolutional network and a transformer, on real digits.

use burn::module::Param;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::transformer::{
    TransformerEncoder, TransformerEncoderConfig, TransformerEncoderInput,
};
use burn::nn::{BatchNorm, BatchNormConfig, Embedding, EmbeddingConfig, Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::activation::relu;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::OptimizerConfig;
use rstest::rstest;

use crate::digits::digits;
use crate::seeded::{cross_entropy, seeded};

/// Trains for 40 steps, once unbroken and once through a checkpoint, and returns the model.
fn check_learning<M: Module>(
    kind: &str,
    lr: f64,
    build: impl Fn() -> M,
    loss: impl Fn(&M) -> Tensor<1>,
) -> M {
    let start = || {
        Run::new(
            build(),
            kind.parse::<OptimizerConfig>().unwrap().init(),
            lr,
            Vec::<f32>::new(),
        )
    };
    let train = |mut run: Run<M, Vec<f32>>, steps| {
        for _ in 0..steps {
            let loss = loss(&run.model);
            run.extra.push(loss.clone().into_scalar());
            let grads = GradientsParams::from_grads(loss.backward(), &run.model);
            run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        }
        run
    };
    let unbroken = train(start(), 40);
    assert!(
        unbroken.extra[39] < 0.5 * unbroken.extra[0],
        "{:?}",
        unbroken.extra
    );

    let folder = tempfile::TempDir::new().unwrap();
    let mut resumed = start();
    Checkpoints::new(&folder)
        .save(&train(start(), 20))
        .unwrap()
        .restore(&mut resumed)
        .unwrap();
    assert_eq!(train(resumed, 20).extra, unbroken.extra);
    unbroken.model
}

#[derive(Module, Debug)]
struct ConvNet {
    conv: Conv2d,
    norm: BatchNorm,
    head: Linear,
}

#[rstest]
#[case("adasmooth", 0.001)]
#[case("lars", 3.0)]
fn a_convolutional_network_learns_and_resumes(#[case] kind: &str, #[case] lr: f64) {
    let device = Device::flex().autodiff();
    let (images, labels) = digits(32, &device);
    let build = || {
        seeded(ConvNet {
            conv: Conv2dConfig::new([1, 4], [4, 4])
                .with_stride([3, 3])
                .init(&device),
            norm: BatchNormConfig::new(4).init(&device),
            head: LinearConfig::new(4 * 9 * 9, 10).init(&device),
        })
    };
    check_learning(kind, lr, build, |net| {
        let features = relu(
            net.norm
                .forward(net.conv.forward(images.clone().reshape([32, 1, 28, 28]))),
        );
        cross_entropy(net.head.forward(features.flatten(1, 3)), labels.clone())
    });
}

/// The token table is also the output layer, and the positions are frozen.
#[derive(Module, Debug)]
struct Transformer {
    tokens: Embedding,
    positions: Param<Tensor<2>>,
    encoder: TransformerEncoder,
}

#[rstest]
#[case("adamw", 0.01)]
#[case("lamb", 0.03)]
fn a_transformer_with_tied_and_frozen_weights_learns_and_resumes(
    #[case] kind: &str,
    #[case] lr: f64,
) {
    let device = Device::flex().autodiff();
    let tokens = digits(32, &device).1.reshape([4, 8]);
    let successors = (tokens.clone() + 1_i32).remainder_scalar(10).reshape([32]);
    let build = || {
        let model = seeded(Transformer {
            tokens: EmbeddingConfig::new(10, 16).init(&device),
            positions: Param::from_tensor(Tensor::zeros([8, 16], &device)),
            encoder: TransformerEncoderConfig::new(16, 32, 2, 1)
                .with_dropout(0.0)
                .init(&device),
        });
        Transformer {
            positions: model.positions.no_grad(),
            ..model
        }
    };
    let trained = check_learning(kind, lr, build, |model| {
        let inputs = model.tokens.forward(tokens.clone()) + model.positions.val().unsqueeze();
        let hidden = model
            .encoder
            .forward(TransformerEncoderInput::new(inputs))
            .reshape([32, 16]);
        cross_entropy(
            hidden.matmul(model.tokens.weight.val().transpose()),
            successors.clone(),
        )
    });
    assert_eq!(trained.positions.to_data(), build().positions.to_data());
    assert_ne!(
        trained.tokens.weight.to_data(),
        build().tokens.weight.to_data()
    );
}

use burn::module::Param;
use burn::nn::{
    Embedding, EmbeddingConfig, Initializer, LayerNorm, LayerNormConfig, Linear, LinearConfig,
};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{AdamWConfig, MuonConfig, OptimizerConfig, grouped};
use rstest::rstest;

#[derive(Module, Debug)]
struct Model {
    /// The table of `tokens`, at a path that comes first.
    tied: Param<Tensor<2>>,
    tokens: Embedding,
    layers: Vec<Linear>,
    norm: LayerNorm,
    head: Linear,
    headroom: Linear,
}

fn model() -> Model {
    let device = Device::flex().autodiff();
    let linear = || {
        LinearConfig::new(2, 2)
            .with_initializer(Initializer::Ones)
            .init(&device)
    };
    let tokens = EmbeddingConfig::new(2, 2)
        .with_initializer(Initializer::Ones)
        .init(&device);
    let norm = LayerNormConfig::new(2).init(&device);
    Model {
        tied: tokens.weight.clone(),
        tokens,
        layers: vec![linear()],
        norm,
        head: linear(),
        headroom: linear(),
    }
}

/// A step with gradients of zero. Returns the table, the layer, its bias, the gain and both heads.
fn decay(model: Model, optimizer: &mut ModuleOptimizer) -> (Model, [f32; 6]) {
    let means = |model: &Model| {
        let (layer, bias) = (&model.layers[0], model.layers[0].bias.as_ref().unwrap());
        let matrices = [
            &model.tied,
            &layer.weight,
            &model.head.weight,
            &model.headroom.weight,
        ];
        let [tied, layer, head, headroom] = matrices.map(|param| param.val().mean());
        [
            tied,
            layer,
            bias.val().mean(),
            model.norm.gamma.val().mean(),
            head,
            headroom,
        ]
    };
    let loss = Tensor::cat(means(&model).into(), 0).sum() * 0.0_f32;
    let grads = GradientsParams::from_grads(loss.backward(), &model);
    let model = optimizer.step(1.0, model, grads);
    let means = means(&model).map(Tensor::into_scalar);
    (model, means)
}

fn halving() -> OptimizerConfig {
    AdamWConfig::new().with_weight_decay(0.5).into()
}

#[rstest]
#[case(&[], [1.0, 0.5, 1.0, 1.0, 0.5, 0.5])]
#[case(&["head"], [1.0, 0.5, 1.0, 1.0, 1.0, 0.5])]
#[case(&["layers.0.weight", "headroom"], [1.0, 1.0, 1.0, 1.0, 0.5, 1.0])]
fn biases_norms_and_embeddings_are_not_decayed(#[case] also: &[&str], #[case] expected: [f32; 6]) {
    let model = model();
    let mut optimizer = grouped(halving(), &model, also).unwrap();
    assert_eq!(decay(model, &mut optimizer).1, expected);
}

#[rstest]
fn the_group_survives_a_restore(#[values(true, false)] by_burn: bool) {
    let start = || {
        let model = model();
        let optimizer = grouped(halving(), &model, &[]).unwrap();
        Run::new(model, optimizer, 1.0, ())
    };
    let (mut saved, mut run) = (start(), start());
    saved.model = decay(saved.model, &mut saved.optimizer).0;
    if by_burn {
        run.model = run.model.load_record(saved.model.into_record());
        run.optimizer = run.optimizer.load_record(saved.optimizer.to_record());
    } else {
        let folder = tempfile::TempDir::new().unwrap();
        Checkpoints::new(&folder)
            .save(&saved)
            .unwrap()
            .restore(&mut run)
            .unwrap();
    }
    assert_eq!(
        decay(run.model, &mut run.optimizer).1,
        [1.0, 0.25, 1.0, 1.0, 0.25, 0.25]
    );
}

#[test]
fn an_unknown_path_is_an_error_that_lists_the_known_ones() {
    let message = grouped(halving(), &model(), &["hea"])
        .err()
        .unwrap()
        .to_string();
    assert!(
        message.contains("no `hea`") && message.contains("head.weight"),
        "{message}"
    );
}

/// Adam's first step is the rate. Muon's is 0.2·√2 times half of what five iterations make of 1.
#[test]
fn muon_leaves_embeddings_and_a_named_output_layer_to_adam() {
    let model = model();
    let mut optimizer =
        grouped(MuonConfig::new().with_weight_decay(0.0), &model, &["head"]).unwrap();
    let matrices = |model: &Model| {
        [&model.tied, &model.head.weight, &model.headroom.weight].map(|param| param.val().mean())
    };
    let grads = GradientsParams::from_grads(
        Tensor::cat(matrices(&model).into(), 0).sum().backward(),
        &model,
    );
    let moves =
        matrices(&optimizer.step(1.0, model, grads)).map(|mean| 1.0 - mean.into_scalar::<f64>());
    let iterated = (0..5).fold(1.0_f64, |s, _| {
        3.4445 * s - 4.775 * s.powi(3) + 2.0315 * s.powi(5)
    });
    let expected = [1.0, 1.0, 0.1 * 2_f64.sqrt() * iterated];
    assert!(
        moves
            .iter()
            .zip(expected)
            .all(|(a, b)| (a - b).abs() < 1e-5),
        "{moves:?}"
    );
}

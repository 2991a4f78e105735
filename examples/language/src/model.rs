//! A transformer of two blocks that predicts the next character.

use burn::nn::attention::generate_autoregressive_mask;
use burn::nn::transformer::{
    TransformerEncoder, TransformerEncoderConfig, TransformerEncoderInput,
};
use burn::nn::{
    Embedding, EmbeddingConfig, Initializer, LayerNorm, LayerNormConfig, Linear, LinearConfig,
};
use burn::prelude::*;
use burn::tensor::activation::{log_softmax, softmax};
use rand::{Rng, RngExt};

/// The characters that it sees at once.
pub const WINDOW: usize = 64;
const WIDTH: usize = 64;

#[derive(Module, Debug)]
pub struct Model {
    tokens: Embedding,
    positions: Embedding,
    blocks: TransformerEncoder,
    norm: LayerNorm,
    head: Linear,
}

impl Model {
    pub fn new(symbols: usize, device: &Device) -> Self {
        let small = || Initializer::Normal {
            mean: 0.0,
            std: 0.02,
        };
        let table = |rows| {
            EmbeddingConfig::new(rows, WIDTH)
                .with_initializer(small())
                .init(device)
        };
        let blocks = TransformerEncoderConfig::new(WIDTH, 4 * WIDTH, 4, 2);
        Self {
            tokens: table(symbols),
            positions: table(WINDOW),
            blocks: blocks.with_dropout(0.0).with_norm_first(true).init(device),
            norm: LayerNormConfig::new(WIDTH).init(device),
            head: LinearConfig::new(WIDTH, symbols).init(device),
        }
    }

    fn logits(&self, symbols: Tensor<2, Int>) -> Tensor<3> {
        let ([count, len], device) = (symbols.dims(), symbols.device());
        let positions = Tensor::arange(0..len as i64, &device).unsqueeze();
        let x = self.tokens.forward(symbols) + self.positions.forward(positions);
        let mask = generate_autoregressive_mask(count, len, &device);
        let x = self
            .blocks
            .forward(TransformerEncoderInput::new(x).mask_attn(mask));
        self.head.forward(self.norm.forward(x))
    }

    /// The mean loss of predicting each symbol of the windows from those before it.
    pub fn loss(&self, windows: Tensor<2, Int>) -> Tensor<1> {
        let logits = self.logits(windows.clone().slice(s![.., ..-1]));
        -log_softmax(logits, 2)
            .gather(2, windows.slice(s![.., 1..]).unsqueeze_dim(2))
            .mean()
    }

    /// `count` symbols drawn one by one, to follow `first`.
    pub fn sample(&self, first: u16, count: usize, mut generator: impl Rng) -> Vec<usize> {
        let mut drawn = vec![i32::from(first)];
        for _ in 0..count {
            let window = &drawn[drawn.len().saturating_sub(WINDOW)..];
            let window = Tensor::<1, Int>::from_data(window, &self.devices()[0]).unsqueeze();
            let chances = softmax(self.logits(window).slice(s![.., -1, ..]), 2).into_data();
            let mut left: f64 = generator.random();
            let passed = chances.iter::<f64>().take_while(|chance| {
                left -= chance;
                left > 0.0
            });
            drawn.push(passed.count().min(chances.num_elements() - 1) as i32);
        }
        drawn[1..].iter().map(|&symbol| symbol as usize).collect()
    }
}

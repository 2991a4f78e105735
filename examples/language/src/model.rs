//! A transformer of two blocks that predicts the next character.

use burn::module::Param;
use burn::nn::attention::{
    MhaInput, MultiHeadAttention, MultiHeadAttentionConfig, generate_autoregressive_mask,
};
use burn::nn::{
    Embedding, EmbeddingConfig, Initializer, LayerNorm, LayerNormConfig, Linear, LinearConfig,
};
use burn::optim::ModuleOptimizer;
use burn::prelude::*;
use burn::tensor::activation::{log_softmax, sigmoid, softmax};
use descent_optim::{StateError, append_rows};
use rand::{Rng, RngExt};

/// The characters that it sees at once.
pub const WINDOW: usize = 64;
/// From the input on, as patterns of paths. The last norm and the head come after them.
pub const LAYERS: [&str; 2] = ["tokens|positions", "blocks.*"];
const WIDTH: usize = 64;

#[derive(Module, Debug)]
pub struct Model {
    tokens: Embedding,
    positions: Embedding,
    blocks: Vec<Block>,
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
        Self {
            tokens: table(symbols),
            positions: table(WINDOW),
            blocks: vec![Block::new(device), Block::new(device)],
            norm: LayerNormConfig::new(WIDTH).init(device),
            head: LinearConfig::new(WIDTH, symbols).init(device),
        }
    }

    /// Adds so many symbols. Each starts as the mean of the old ones, so that no prediction is far off.
    pub fn grow(
        &mut self,
        optimizer: &mut ModuleOptimizer,
        count: usize,
    ) -> Result<(), StateError> {
        fn append<const D: usize>(
            optimizer: &mut ModuleOptimizer,
            param: &mut Param<Tensor<D>>,
            axis: usize,
            count: usize,
        ) -> Result<(), StateError> {
            let rows = param.val().inner().mean_dim(axis).repeat_dim(axis, count);
            append_rows(optimizer, param, axis, rows)
        }
        append(optimizer, &mut self.tokens.weight, 0, count)?;
        append(optimizer, &mut self.head.weight, 1, count)?;
        (self.head.bias.iter_mut()).try_for_each(|bias| append(optimizer, bias, 0, count))
    }

    fn logits(&self, symbols: Tensor<2, Int>) -> Tensor<3> {
        let ([count, len], device) = (symbols.dims(), symbols.device());
        let positions = Tensor::arange(0..len as i64, &device).unsqueeze();
        let x = self.tokens.forward(symbols) + self.positions.forward(positions);
        let mask = generate_autoregressive_mask(count, len, &device);
        let x = self
            .blocks
            .iter()
            .fold(x, |x, block| block.forward(x, mask.clone()));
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

#[derive(Module, Debug)]
struct Block {
    norms: [LayerNorm; 2],
    attention: MultiHeadAttention,
    widen: Linear,
    narrow: Linear,
}

impl Block {
    fn new(device: &Device) -> Self {
        Self {
            norms: [(); 2].map(|()| LayerNormConfig::new(WIDTH).init(device)),
            attention: MultiHeadAttentionConfig::new(WIDTH, 4)
                .with_dropout(0.0)
                .init(device),
            widen: LinearConfig::new(WIDTH, 4 * WIDTH).init(device),
            narrow: LinearConfig::new(4 * WIDTH, WIDTH).init(device),
        }
    }

    fn forward(&self, x: Tensor<3>, mask: Tensor<3, Bool>) -> Tensor<3> {
        let input = MhaInput::self_attn(self.norms[0].forward(x.clone())).mask_attn(mask);
        let x = x + self.attention.forward(input).context;
        x.clone()
            + self
                .narrow
                .forward(gelu(self.widen.forward(self.norms[1].forward(x))))
    }
}

/// GELU in its usual approximation by tanh. With the error function it is 40% of a step on Flex.
fn gelu(x: Tensor<3>) -> Tensor<3> {
    let slope = (8.0 / std::f64::consts::PI).sqrt();
    x.clone() * sigmoid(x.clone() * (x.clone() * x * (0.044715 * slope) + slope))
}

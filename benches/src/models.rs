//! Real networks, whose backward passes give the gradients of the whole-step benchmark.

use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::transformer::{
    TransformerEncoder, TransformerEncoderConfig, TransformerEncoderInput,
};
use burn::nn::{
    BatchNorm, BatchNormConfig, Embedding, EmbeddingConfig, Initializer, LayerNorm,
    LayerNormConfig, Linear, LinearConfig, PaddingConfig2d,
};
use burn::prelude::*;
use burn::tensor::Distribution;
use burn::tensor::activation::relu;

/// A network with a loss on a random batch. Batches are small, because only the step is timed.
pub trait Network: Module {
    /// The loss of a new batch.
    fn loss(&self) -> Tensor<1>;
}

fn device() -> Device {
    Device::flex().autodiff()
}

fn random_labels(count: usize, classes: usize, device: &Device) -> Tensor<1, Int> {
    Tensor::random([count], Distribution::Uniform(0.0, classes as f64), device)
}

fn cross_entropy(logits: Tensor<2>) -> Tensor<1> {
    let ([count, classes], device) = (logits.dims(), logits.device());
    let labels = random_labels(count, classes, &device);
    CrossEntropyLossConfig::new()
        .init(&device)
        .forward(logits, labels)
}

/// The book's network for MNIST.
#[derive(Module, Debug)]
pub struct Mlp {
    hidden: Linear,
    output: Linear,
}

impl Mlp {
    /// 101,770 parameters.
    pub fn mnist() -> Self {
        Self {
            hidden: LinearConfig::new(784, 128).init(&device()),
            output: LinearConfig::new(128, 10).init(&device()),
        }
    }
}

impl Network for Mlp {
    fn loss(&self) -> Tensor<1> {
        let images = Tensor::<2>::random([64, 784], Distribution::Default, &device());
        cross_entropy(self.output.forward(relu(self.hidden.forward(images))))
    }
}

/// A language model whose table of tokens is also its output layer.
#[derive(Module, Debug)]
pub struct Transformer {
    tokens: Embedding,
    positions: Option<Embedding>,
    blocks: TransformerEncoder,
    norm: Option<LayerNorm>,
}

impl Transformer {
    const TOKENS_IN_A_BATCH: usize = 16;

    /// 13.8 million parameters in 97 tensors.
    pub fn small() -> Self {
        Self::new(8192, 384, 6)
    }

    /// Half a million parameters in 145 tensors.
    pub fn narrow() -> Self {
        Self::new(256, 64, 9)
    }

    /// GPT-2's 124 million parameters, with queries, keys and values apart: 196 tensors.
    pub fn gpt2() -> Self {
        Self {
            positions: Some(table(1024, 768)),
            norm: Some(LayerNormConfig::new(768).init(&device())),
            ..Self::new(50_257, 768, 12)
        }
    }

    fn new(tokens: usize, width: usize, layers: usize) -> Self {
        let blocks = TransformerEncoderConfig::new(width, 4 * width, width / 64, layers);
        Self {
            tokens: table(tokens, width),
            positions: None,
            blocks: blocks
                .with_dropout(0.0)
                .with_norm_first(true)
                .init(&device()),
            norm: None,
        }
    }
}

fn table(rows: usize, width: usize) -> Embedding {
    let small = Initializer::Normal {
        mean: 0.0,
        std: 0.02,
    };
    EmbeddingConfig::new(rows, width)
        .with_initializer(small)
        .init(&device())
}

impl Network for Transformer {
    fn loss(&self) -> Tensor<1> {
        let (count, table) = (Self::TOKENS_IN_A_BATCH, self.tokens.weight.val());
        let mut x = self
            .tokens
            .forward(random_labels(count, table.dims()[0], &table.device()).unsqueeze());
        if let Some(positions) = &self.positions {
            x = x + positions.forward(Tensor::arange(0..count as i64, &table.device()).unsqueeze());
        }
        x = self.blocks.forward(TransformerEncoderInput::new(x));
        if let Some(norm) = &self.norm {
            x = norm.forward(x);
        }
        cross_entropy(x.squeeze_dim::<2>(0).matmul(table.transpose()))
    }
}

#[derive(Module, Debug)]
struct NormedConv {
    conv: Conv2d,
    norm: BatchNorm,
}

impl NormedConv {
    fn new(channels: [usize; 2], size: usize, stride: usize) -> Self {
        let pad = size / 2;
        let conv = Conv2dConfig::new(channels, [size; 2])
            .with_stride([stride; 2])
            .with_padding(PaddingConfig2d::Explicit(pad, pad, pad, pad))
            .with_bias(false);
        Self {
            conv: conv.init(&device()),
            norm: BatchNormConfig::new(channels[1]).init(&device()),
        }
    }

    fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        self.norm.forward(self.conv.forward(x))
    }
}

#[derive(Module, Debug)]
struct Residual {
    first: NormedConv,
    second: NormedConv,
    shortcut: Option<NormedConv>,
}

/// ResNet-18, without its first pooling.
#[derive(Module, Debug)]
pub struct ResNet {
    stem: NormedConv,
    blocks: Vec<Residual>,
    head: Linear,
}

impl ResNet {
    /// 11.7 million parameters in 62 tensors.
    pub fn eighteen() -> Self {
        let block = |&[inputs, outputs]: &[usize; 2]| Residual {
            first: NormedConv::new([inputs, outputs], 3, outputs / inputs),
            second: NormedConv::new([outputs; 2], 3, 1),
            shortcut: (inputs != outputs).then(|| NormedConv::new([inputs, outputs], 1, 2)),
        };
        let widths = [64, 64, 64, 128, 128, 256, 256, 512, 512];
        Self {
            stem: NormedConv::new([3, 64], 7, 2),
            blocks: widths.array_windows().map(block).collect(),
            head: LinearConfig::new(512, 1000).init(&device()),
        }
    }
}

impl Network for ResNet {
    fn loss(&self) -> Tensor<1> {
        let images = Tensor::random([2, 3, 32, 32], Distribution::Default, &device());
        let mut x = relu(self.stem.forward(images));
        for Residual {
            first,
            second,
            shortcut,
        } in &self.blocks
        {
            let branch = second.forward(relu(first.forward(x.clone())));
            x = relu(branch + shortcut.as_ref().map_or(x.clone(), |conv| conv.forward(x)));
        }
        cross_entropy(
            self.head
                .forward(x.flatten::<3>(2, 3).mean_dim(2).squeeze_dim(2)),
        )
    }
}

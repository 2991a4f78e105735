//! The sizes, and a module with gradients that is ready to step.

use std::time::{Duration, Instant};

use burn::module::{Module, Param};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::{DType, Device, Distribution, Tensor};

/// A module's number of tensors, and the length of each.
#[derive(Clone, Copy)]
pub struct Size {
    /// How tables name it.
    pub label: &'static str,
    /// The number of tensors.
    pub tensors: usize,
    /// The elements in each.
    pub len: usize,
}

/// The first is the hidden layer of the book's MNIST network.
pub const SIZES: [Size; 4] = [
    Size::new("100,352", 1, 100_352),
    Size::new("2^20", 1, 1 << 20),
    Size::new("2^24", 1, 1 << 24),
    Size::new("200 x 1,024", 200, 1024),
];

impl Size {
    /// Whether it is far larger than any cache, so that memory sets the speed.
    pub fn streams(self) -> bool {
        self.len >= 1 << 24
    }

    const fn new(label: &'static str, tensors: usize, len: usize) -> Self {
        Self {
            label,
            tensors,
            len,
        }
    }
}

#[derive(Module, Debug)]
struct Weights {
    tensors: Vec<Param<Tensor<1>>>,
}

/// An optimizer with a module to update. Every step gets the same gradients, as handles.
pub struct Workload {
    optimizer: ModuleOptimizer,
    /// Taken during a step, so that the optimizer is the parameters' only owner.
    weights: Option<Weights>,
    grads: Vec<Tensor<1>>,
}

impl Workload {
    /// Draws parameters and gradients, and takes the first step, which allocates the state.
    pub fn new(optimizer: ModuleOptimizer, size: Size, device: &Device, dtype: DType) -> Self {
        let draw = |_| {
            Tensor::<1>::random([size.len], Distribution::Uniform(-1.0, 1.0), device).cast(dtype)
        };
        let track = |tensor: Tensor<1>| Param::from_tensor(tensor.autodiff());
        let mut workload = Self {
            optimizer,
            weights: Some(Weights {
                tensors: (0..size.tensors).map(draw).map(track).collect(),
            }),
            grads: (0..size.tensors).map(draw).collect(),
        };
        workload.steps(1);
        workload
    }

    /// From now on, nine gradients in ten are zero, as behind dead ReLUs.
    pub fn silence_most_gradients(&mut self) {
        for grad in &mut self.grads {
            *grad = grad.clone() * grad.random_like(Distribution::Bernoulli(0.1));
        }
    }

    /// The number of state tensors for each parameter.
    pub fn state_tensors(&self) -> usize {
        self.optimizer.to_record().len() / self.grads.len()
    }

    /// The module and the optimizer.
    pub fn into_parts(self) -> (impl Module, ModuleOptimizer) {
        (
            self.weights.expect("every step puts the weights back"),
            self.optimizer,
        )
    }

    /// Takes `count` steps, and returns the time spent in `ModuleOptimizer::step` alone.
    pub fn steps(&mut self, count: u64) -> Duration {
        let mut elapsed = Duration::ZERO;
        for _ in 0..count {
            let weights = self
                .weights
                .take()
                .expect("every step puts the weights back");
            let mut grads = GradientsParams::new();
            for (param, grad) in weights.tensors.iter().zip(&self.grads) {
                grads.register(param.id, grad.clone());
            }
            let start = Instant::now();
            self.weights = Some(self.optimizer.step(1e-3, weights, grads));
            elapsed += start.elapsed();
            // Burn frees the autodiff graphs of replaced parameters only in a backward pass.
            Tensor::<1>::ones([1], &Device::flex().autodiff())
                .require_grad()
                .sum()
                .backward();
        }
        elapsed
    }
}

//! What no optimizer can be faster than.

use burn::optim::Optimizer;
use burn::tensor::{Device, Tensor};
use rayon::prelude::*;

/// An optimizer that does nothing, which leaves the cost of Burn's `ModuleOptimizer`.
#[derive(Clone)]
pub struct Idle;

impl Optimizer for Idle {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        _: f64,
        tensor: Tensor<D>,
        _: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        (tensor, None)
    }

    fn to_device<const D: usize>((): (), _: &Device) {}
}

const LINE: usize = 16;
const PART: usize = 1 << 16;

/// A plain loop over the bytes of a step: it reads a gradient, and adds it to the parameter and to
/// each state tensor, in one pass on all threads.
pub struct Stream {
    grad: Vec<f32>,
    written: Vec<Vec<f32>>,
}

impl Stream {
    /// `len` is a multiple of 16.
    pub fn new(len: usize, state_tensors: usize) -> Self {
        Self {
            grad: vec![1e-3; len],
            written: vec![vec![1.0; len]; 1 + state_tensors],
        }
    }

    /// One pass.
    pub fn step(&mut self) {
        match self.written.len() {
            1 => self.pass::<1>(),
            2 => self.pass::<2>(),
            3 => self.pass::<3>(),
            4 => self.pass::<4>(),
            _ => self.pass::<5>(),
        }
    }

    fn pass<const N: usize>(&mut self) {
        let mut buffers: Vec<_> = self
            .written
            .iter_mut()
            .map(|buffer| buffer.chunks_mut(PART))
            .collect();
        let mut next = |index: usize| {
            buffers[index]
                .next()
                .expect("equal lengths")
                .as_chunks_mut::<LINE>()
                .0
        };
        let parts: Vec<(_, [_; N])> = self
            .grad
            .chunks(PART)
            .map(|grad| (grad, std::array::from_fn(&mut next)))
            .collect();
        parts.into_par_iter().for_each(|(grad, mut written)| {
            for (i, &line) in grad.as_chunks::<LINE>().0.iter().enumerate() {
                for buffer in &mut written {
                    buffer[i]
                        .iter_mut()
                        .zip(line)
                        .for_each(|(value, g)| *value += g);
                }
            }
        });
    }
}

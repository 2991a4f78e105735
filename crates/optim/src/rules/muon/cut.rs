//! Reads a tensor as matrices.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Shape, Slice};

use super::{MuonLayout, MuonRule, MuonScaling};
use crate::rule::OptimizerError;

/// How a tensor is cut into matrices.
pub(super) struct Cut {
    /// A shape of the tensor in which, once the middle two axes have changed places, the matrices follow
    /// one another.
    view: [usize; 4],
    /// The rows and the columns of each.
    sides: [usize; 2],
}

impl MuonRule {
    /// `shape` as matrices, and s, the factor on their step.
    pub(super) fn matrices(&self, shape: &Shape) -> Result<(Cut, f64), OptimizerError> {
        let (layout, axis) = match (shape.len(), self.layout) {
            (rank @ 2, _) | (rank, MuonLayout::Stacked) => (MuonLayout::Stacked, rank - 1),
            (_, MuonLayout::Kernel) => (self.layout, 0),
            (_, MuonLayout::TransposedKernel) => (self.layout, 1),
        };
        let blocks = self.blocks(shape[axis], shape)?;
        let [before, after] =
            [&shape[..axis], &shape[axis + 1..]].map(|axes| axes.iter().product());
        let outputs = shape[axis] / blocks;
        let (inputs, view, sides) = match layout {
            MuonLayout::Stacked => {
                let (inputs, stack) = (shape[axis - 1], shape[..axis - 1].iter().product());
                (inputs, [stack, inputs, blocks, outputs], [inputs, outputs])
            }
            _ => (
                before * after,
                [1, before, shape[axis], after],
                [outputs, before * after],
            ),
        };
        let (inputs, outputs) = (inputs as f64, outputs as f64);
        let square = match self.scaling {
            MuonScaling::MatchAdamw => 0.04 * inputs.max(outputs),
            MuonScaling::Original => (outputs / inputs).max(1.0),
            MuonScaling::Burn => (inputs / outputs).max(1.0),
        };
        Ok((Cut { view, sides }, square.sqrt()))
    }

    /// How many matrices so many `outputs` are cut into.
    fn blocks(&self, outputs: usize, shape: &Shape) -> Result<usize, OptimizerError> {
        match usize::try_from(self.split) {
            Ok(split) if outputs.is_multiple_of(split) => Ok(split),
            _ if descent_module::is_stand_in() => Ok(1),
            _ => {
                let (split, shape) = (self.split, &shape[..]);
                let reason = format!(
                    "the {outputs} outputs of a tensor of shape {shape:?} are not {split} equal blocks"
                );
                Err(OptimizerError::unsuitable("split", reason))
            }
        }
    }
}

impl Cut {
    /// Replaces each matrix of `tensor`, which is not empty.
    pub(super) fn map(
        &self,
        tensor: DispatchTensor,
        mut of: impl FnMut(DispatchTensor) -> DispatchTensor,
    ) -> DispatchTensor {
        let (shape, [rows, columns], [a, b, c, d]) = (tensor.shape(), self.sides, self.view);
        let swapped = |tensor, view: [usize; 4]| match b.min(c) {
            1 => tensor,
            _ => Dispatch::float_swap_dims(Dispatch::float_reshape(tensor, view.into()), 1, 2),
        };
        let height = shape.num_elements() / columns;
        let all = Dispatch::float_reshape(swapped(tensor, self.view), [height, columns].into());
        let mapped = if height == rows {
            of(all)
        } else {
            let matrix = |top| {
                let ranges = [Slice::from(top..top + rows), Slice::from(0..columns)];
                of(Dispatch::float_slice(all.clone(), &ranges))
            };
            Dispatch::float_cat((0..height).step_by(rows).map(matrix).collect(), 0)
        };
        Dispatch::float_reshape(swapped(mapped, [a, c, b, d]), shape)
    }
}

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Slice;

/// How a tensor is cut into matrices.
pub(crate) struct Cut {
    /// A shape of the tensor in which, once the middle two axes have changed places, the matrices follow
    /// one another.
    pub view: [usize; 4],
    /// The rows and the columns of each.
    pub sides: [usize; 2],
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

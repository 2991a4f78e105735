//! The rows of a parameter that are younger than the rest.

use burn::backend::ops::{BoolTensorOps, FloatTensorOps};
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Shape, TensorData};

use super::{Schema, TensorState, mask_type};

#[derive(Clone, Debug)]
pub(crate) struct NewRows {
    /// For each axis, whether each of its rows is new. An element is new if it lies in any such row.
    pub are_new: Vec<Vec<bool>>,
    /// A state for the whole parameter, which began with them. Only their part of it counts.
    pub state: TensorState,
}

impl NewRows {
    pub fn none(schema: &'static Schema, shape: &Shape) -> Box<Self> {
        Box::new(Self {
            are_new: shape.iter().map(|&len| vec![false; len]).collect(),
            state: TensorState::new(schema),
        })
    }

    pub(super) fn are_of(&self, shape: &Shape) -> bool {
        self.are_new.iter().map(Vec::len).eq(shape.iter().copied())
    }

    /// `new` in these rows, and `old` in the rest.
    pub fn choose(&self, old: DispatchTensor, new: DispatchTensor) -> DispatchTensor {
        (self.masks(&old).into_iter()).fold(old, |old, mask| {
            Dispatch::float_mask_where(old, mask, new.clone())
        })
    }

    /// With zeros in these rows.
    pub fn cleared(&self, tensor: DispatchTensor) -> DispatchTensor {
        (self.masks(&tensor).into_iter()).fold(tensor, |tensor, mask| {
            Dispatch::float_mask_fill(tensor, mask, 0.0.into())
        })
    }

    /// One for each axis that has new rows, unless `tensor` is a mean along it.
    fn masks(&self, tensor: &DispatchTensor) -> Vec<DispatchTensor> {
        let shape = tensor.shape();
        let mask = |(axis, are_new): (usize, &Vec<bool>)| {
            let mut line = vec![1; shape.len()];
            line[axis] = are_new.len();
            let flags = TensorData::new(
                are_new.iter().map(|&is_new| f32::from(is_new)).collect(),
                line,
            );
            let flags = Dispatch::float_from_data(flags, &tensor.device());
            Dispatch::bool_expand(
                Dispatch::float_greater_elem(flags, 0.0.into(), mask_type(tensor)),
                shape.clone(),
            )
        };
        let axes = self.are_new.iter().enumerate();
        let axes =
            axes.filter(|(axis, are_new)| are_new.len() == shape[*axis] && are_new.contains(&true));
        axes.map(mask).collect()
    }
}

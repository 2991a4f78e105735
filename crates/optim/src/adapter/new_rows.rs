//! State that follows a parameter whose rows are appended, dropped or reset.
//!
//! Moments of zero under a large step count would escape their bias correction, and give steps several times
//! too long. So new rows take their first steps with a state of their own, and then join the parameter's.

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{Tensor, TensorData};

use super::Recipe;
use crate::executor::{Gradient, Target};
use crate::rule::{MAX_SLOTS, bias_correction};
use crate::state::{AVERAGE, Extent, NewRows, PLACES, Stored, TensorState, largest, widened};

/// The steps that new rows take apart, which are enough to estimate their mean squares.
const APART: u64 = 10;

/// The same under a user's rule that does not say what it corrects. A decay of 0.999 has left a bias of 7% by then.
const APART_IF_UNKNOWN: u64 = 2000;

/// What is done to the rows along one axis.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a> {
    Append(usize),
    Keep(&'a [usize]),
    Reset(&'a [usize]),
}

impl Rows<'_> {
    /// `tensor` with those rows, of which appended ones are zero.
    pub fn applied_to(self, tensor: DispatchTensor, axis: usize) -> DispatchTensor {
        let (mut shape, device, dtype) = (tensor.shape(), tensor.device(), tensor.dtype());
        match self {
            Self::Append(count) => {
                shape[axis] = count;
                let zeros = Dispatch::float_zeros(shape, &device, dtype.into());
                Dispatch::float_cat(vec![tensor, zeros], axis)
            }
            Self::Keep(rows) => {
                let rows = Vec::from_iter(rows.iter().map(|&row| row as i32));
                let rows = Dispatch::int_from_data(TensorData::from(&rows[..]), &device);
                Dispatch::float_select(tensor, axis, rows)
            }
            Self::Reset(_) => tensor,
        }
    }

    fn mark(self, are_new: &mut Vec<bool>) {
        match self {
            Self::Append(count) => are_new.resize(are_new.len() + count, true),
            Self::Keep(rows) => *are_new = rows.iter().map(|&row| are_new[row]).collect(),
            Self::Reset(rows) => rows.iter().for_each(|&row| are_new[row] = true),
        }
    }
}

impl Recipe {
    /// Turns the state of the `old` parameter into that of the `new` one. Neither is empty.
    pub(crate) fn follow(
        &self,
        state: &mut TensorState,
        [old, new]: [&DispatchTensor; 2],
        axis: usize,
        rows: Rows<'_>,
    ) -> Result<(), String> {
        let device = Tensor::<1>::from_dispatch(old.clone()).device();
        let [before, after] = [old, new].map(|param| self.spec(param.shape(), param.dtype()));
        self.refit(state, before.clone().in_full(), &device)?;
        if let Some(stepped) = state.new_rows.take_if(|rows| rows.state.steps > 0) {
            self.join(state, *stepped, old);
        }
        let waiting = state.new_rows.take();
        let mut new_rows = waiting.unwrap_or_else(|| NewRows::none(self.schema(), &before.shape));
        rows.mark(&mut new_rows.are_new[axis]);

        for (place, held) in state.tensors.iter_mut().enumerate() {
            let Some(mut tensor) = held.take().map(Stored::into_full) else {
                continue;
            };
            if before.slots.get(place) != Some(&Extent::MeanAlong(axis)) {
                tensor = rows.applied_to(tensor, axis);
            }
            *held = Some(Stored::Full(match place {
                AVERAGE => new_rows.choose(tensor, widened(new.clone())),
                _ => new_rows.cleared(tensor),
            }));
        }
        let has_slots = after.slots.iter().any(|slot| *slot != Extent::Unused);
        let is_any_new = new_rows.are_new.iter().flatten().any(|is_new| *is_new);
        state.new_rows = (has_slots && is_any_new).then_some(new_rows);
        self.refit(state, after, &device)
    }

    /// Takes the step twice, and keeps each result where it belongs.
    #[cold]
    pub(super) fn update_with_new_rows(
        &self,
        target: Target,
        lr: f64,
        param: DispatchTensor,
        grad: Gradient,
        state: &mut TensorState,
    ) -> DispatchTensor {
        let spec = self.spec(param.shape(), param.dtype());
        self.fit(state, spec.clone(), &param);
        let mut rows = state.new_rows.take().expect("it has new rows");
        // Without the new rows' gradients, which would enter a norm at the wrong size.
        let of_old = Gradient::new(rows.cleared(grad.tensor.clone()), grad.scale);
        let new = (self.for_new_rows()).update(target, lr, param.clone(), grad, &mut rows.state);
        let param = rows.choose(self.update(target, lr, param, of_old, state), new);

        let is_unknown = self.schema().is_custom
            && self.method.corrected_decays(&spec.shape) == [0.0; MAX_SLOTS];
        if rows.state.steps < if is_unknown { APART_IF_UNKNOWN } else { APART } {
            state.new_rows = Some(rows);
        } else {
            self.join(state, *rows, &param);
            self.fit(state, spec, &param);
        }
        target.fence(std::slice::from_ref(&param));
        param
    }

    /// Moves the state of `rows` into `state`, which it leaves in full precision. Their moments are scaled so
    /// that they mean the same under its step count, and their average begins.
    fn join(&self, state: &mut TensorState, mut rows: NewRows, param: &DispatchTensor) {
        let (shape, dtype, apart) = (param.shape(), param.dtype(), self.for_new_rows());
        let decays = self.method.corrected_decays(&shape);
        self.fit(state, self.spec(shape.clone(), dtype).in_full(), param);
        apart.fit(&mut rows.state, apart.spec(shape, dtype).in_full(), param);
        rows.state.tensors[AVERAGE] = Some(Stored::Full(widened(param.clone())));
        for place in 0..PLACES {
            let (Some(old), Some(mut new)) = (
                state.tensors[place].take().map(Stored::into_full),
                rows.state.tensors[place].take().map(Stored::into_full),
            ) else {
                continue;
            };
            if let Some(&decay) = decays.get(place).filter(|decay| **decay > 0.0) {
                let [to, from] =
                    [state.steps, rows.state.steps].map(|steps| bias_correction(decay, steps));
                let (scaled, most) = (
                    Dispatch::float_mul_scalar(new, (to / from).into()),
                    largest(dtype),
                );
                new = Dispatch::float_clamp(scaled, (-most).into(), most.into());
            }
            state.tensors[place] = Some(Stored::Full(rows.choose(old, new)));
        }
    }

    fn for_new_rows(&self) -> Self {
        let mut recipe = self.clone();
        recipe.common.average = None;
        recipe
    }
}

//! State that follows a parameter whose rows are appended, dropped or reset.
//!
//! Moments of zero under a large step count would escape their bias correction, and give steps several times
//! too long. So new rows take their first steps with a state of their own, and then join the parameter's.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, Shape, Tensor};

use super::Recipe;
use crate::executor::{CODEC, Gradient, Target};
use crate::rule::{MAX_SLOTS, bias_correction};
use crate::state::{
    AVERAGE, Extent, NewRows, RESIDUE, Rows, StateSpec, TensorState, largest, widened,
};

/// The steps that new rows take apart, which are enough to estimate their mean squares.
const APART: u64 = 10;

/// The same under a user's rule that does not say what it corrects. A decay of 0.999 has left a bias of 7% by then.
const APART_IF_UNKNOWN: u64 = 2000;

impl Recipe {
    /// Readies the state of `param` to [`follow`](Self::follow) it to another `shape`. Nothing fails after this.
    pub(crate) fn prepare(
        &self,
        state: &mut TensorState,
        param: &DispatchTensor,
        shape: &Shape,
    ) -> Result<(), String> {
        self.check(shape).map_err(|error| error.to_string())?;
        let device = Tensor::<1>::from_dispatch(param.clone()).device();
        self.refit(state, self.spec(param.shape(), param.dtype()), &device)
    }

    /// Turns the state of the `old` parameter into that of the `new` one. Neither is empty.
    pub(crate) fn follow(
        &self,
        state: &mut TensorState,
        old: DispatchTensor,
        new: &DispatchTensor,
        axis: usize,
        rows: Rows<'_>,
    ) {
        let [before, after] = [&old, new].map(|param| self.spec(param.shape(), param.dtype()));
        self.join_early(state, &old);
        // Adafactor may factor other axes in the new shape, and new rows have no values to convert.
        let before = StateSpec {
            slots: after.slots,
            ..before
        };
        self.fit(state, before.clone(), &old);
        // Before the state grows, so that only one tensor at a time is in memory twice.
        drop(old);
        let mut are_new = match state.new_rows.take() {
            Some(waiting) => waiting.are_new,
            None => before.shape.iter().map(|&len| vec![false; len]).collect(),
        };
        rows.mark(&mut are_new[axis]);
        state.resize(&before, axis, rows, &CODEC);

        let shape = &after.shape;
        let new_rows = NewRows::begin(are_new, self.schema(), self.method.is_per_element(shape));
        for set in new_rows.iter().flat_map(|rows| rows.sets()) {
            (0..AVERAGE).for_each(|place| state.clear_rows(place, shape, &set, &CODEC));
            state.put_rows(AVERAGE, shape, &set, widened(set.of(new)), &CODEC);
        }
        state.new_rows =
            new_rows.filter(|_| after.slots.iter().any(|slot| *slot != Extent::Unused));
        self.fit(state, after, new);
    }

    /// Lets new rows that have taken a step join the `state`, which fits `param`, before their time.
    pub(crate) fn join_early(&self, state: &mut TensorState, param: &DispatchTensor) {
        if let Some(stepped) = state.new_rows.take_if(|rows| rows.steps() > 0) {
            self.join(state, *stepped, param);
        }
    }

    /// Gives the new rows in `state` their part of the `residue` of a parameter of type `dtype`.
    pub(crate) fn share_residue(
        &self,
        state: &mut TensorState,
        residue: &DispatchTensor,
        dtype: DType,
        device: &Device,
    ) -> Result<(), String> {
        let Some(rows) = &mut state.new_rows else {
            return Ok(());
        };
        let (recipe, sets) = (self.for_new_rows(), rows.sets());
        for apart in &mut rows.apart {
            let own = apart.share_of(residue, &sets);
            let spec = recipe.spec(own.shape(), dtype);
            recipe.refit(&mut apart.state, spec.clone(), device)?;
            apart.state.replace(RESIDUE, own, &spec, device, &CODEC)?;
            recipe.refit(&mut apart.state, spec, device)?;
        }
        Ok(())
    }

    /// Steps the new rows apart and then the whole parameter, and keeps each result where it belongs.
    #[cold]
    pub(super) fn update_with_new_rows(
        &self,
        target: Target,
        lr: f64,
        param: DispatchTensor,
        mut grad: Gradient,
        state: &mut TensorState,
    ) -> DispatchTensor {
        let spec = self.spec(param.shape(), param.dtype());
        self.fit(state, spec.clone(), &param);
        let mut rows = state.new_rows.take().expect("it has new rows");
        let (recipe, sets, elements) =
            (self.for_new_rows(), rows.sets(), spec.shape.num_elements());
        let mut results = Vec::new();
        for apart in &mut rows.apart {
            let [x, g] = [&param, &grad.tensor].map(|tensor| apart.share_of(tensor, &sets));
            let x = recipe.update(
                target,
                lr,
                x,
                Gradient::new(g, grad.scale),
                &mut apart.state,
                elements,
            );
            results.extend(apart.results(x, &sets));
            if apart.axis.is_none() {
                // The new rows' gradients would enter a norm at the wrong size.
                grad.tensor = sets.iter().fold(grad.tensor, |grad, set| set.cleared(grad));
            }
        }
        let param = self.update(target, lr, param, grad, state, elements);
        let param =
            (results.into_iter()).fold(param, |param, (set, values)| set.put(param, values));

        let is_unknown = self.schema().is_custom
            && self.method.corrected_decays(&spec.shape) == [0.0; MAX_SLOTS];
        if rows.steps() < if is_unknown { APART_IF_UNKNOWN } else { APART } {
            state.new_rows = Some(rows);
        } else {
            self.join(state, *rows, &param);
        }
        target.fence(std::slice::from_ref(&param));
        param
    }

    /// Moves the state of `rows` into `state`, which fits `param`. Their moments are scaled so that they mean the same
    /// under its step count, and their average begins.
    fn join(&self, state: &mut TensorState, rows: NewRows, param: &DispatchTensor) {
        let (shape, dtype, recipe) = (param.shape(), param.dtype(), self.for_new_rows());
        let (decays, sets) = (self.method.corrected_decays(&shape), rows.sets());
        for mut apart in rows.apart {
            let own = apart.share_of(param, &sets).shape();
            recipe.fit(&mut apart.state, recipe.spec(own, dtype).in_full(), param);
            for place in 0..AVERAGE {
                let Some(stored) = apart.state.tensors[place].take() else {
                    continue;
                };
                for (set, mut values) in apart.results(stored.into_full(), &sets) {
                    if let Some(&decay) = decays.get(place).filter(|decay| **decay > 0.0) {
                        let [to, from] = [state.steps, apart.state.steps]
                            .map(|steps| bias_correction(decay, steps));
                        let (scaled, most) = (
                            Dispatch::float_mul_scalar(values, (to / from).into()),
                            largest(dtype),
                        );
                        values = Dispatch::float_clamp(scaled, (-most).into(), most.into());
                    }
                    state.put_rows(place, &shape, set, values, &CODEC);
                }
            }
        }
        for set in &sets {
            state.put_rows(AVERAGE, &shape, set, widened(set.of(param)), &CODEC);
        }
    }

    fn for_new_rows(&self) -> Self {
        let mut recipe = self.clone();
        recipe.common.average = None;
        recipe
    }
}

//! A model in half precision, and the exact weights that its residues add up to.

use std::convert::Infallible;

use burn::backend::{Backend, DTypeUsage, Dispatch, DispatchTensor, TensorMetadata};
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{DType, FloatDType};
use descent_module::{detached, detached_unless_tied};

use super::weights::{Weight, Weights, by_id};
use super::{ParamState, StateError, read_state};
use crate::executor::{joined, left_over};
use crate::state::{RESIDUE, any_in_pieces, cast, from_pieces, is_half, widened, working_type};

/// Casts `model` to `dtype`, and has `optimizer` keep what that rounds off each trained parameter, as its residue.
///
/// Training then goes on from the exact f32 weights, as it does from PyTorch's master weights, and
/// [`master_weights`] returns them. Call it before the first step or between any two. Under compact state, the residue
/// is itself rounded to bf16.
///
/// Frozen parameters and running statistics get no state. They are cast too, because Burn cannot compute in two types
/// at once. Quantized parameters stay as they are, and so do tensors that are no parameters.
///
/// ```
/// use burn::{module::Param, prelude::*, tensor::FloatDType};
/// use descent_optim::{AdamWConfig, cast_with_residue, master_weights};
///
/// let model = Param::from_tensor(Tensor::<1>::from_floats([1.001], &Device::default().autodiff()));
/// let mut optimizer = AdamWConfig::new().init();
/// let model = cast_with_residue(&mut optimizer, model, FloatDType::BF16)?;
/// assert_eq!(model.val().into_scalar::<f32>(), 1.0);
/// assert_eq!(master_weights(&optimizer, &model).val().into_scalar::<f32>(), 1.001);
/// # Ok::<(), descent_optim::StateError>(())
/// ```
///
/// # Errors
///
/// If a device lacks the type, if a finite value is too large for it, or if another library's optimizer steps a
/// parameter. The optimizer is unchanged then. A clone of the model copies no tensor, so pass one to keep yours.
pub fn cast_with_residue<M: Module>(
    optimizer: &mut ModuleOptimizer,
    model: M,
    dtype: FloatDType,
) -> Result<M, StateError> {
    let (weights, dtype) = (Weights::of(&model), DType::from(dtype));
    weights.with_states(optimizer, &model, |states| {
        weights.put_into(detached_unless_tied(&model), |weight| {
            let state = states.get_mut(&weight.id).filter(|_| weight.is_first);
            if !weight.values.dtype().is_float() {
                return Ok(weight.values.clone());
            }
            let (values, residue) = weight.cast(exact(weight, state.as_deref()), dtype)?;
            if let Some(state) = state {
                state.follow_cast(dtype, residue)?;
            }
            Ok(values)
        })
    })
}

/// A copy of `model` in f32, in which each bf16 or f16 parameter has its exact value: the stored one, plus the residue
/// that `optimizer` keeps for it. Export these weights after training in half precision.
///
/// A tensor with no residue is only cast, and one in f32, in f64 or quantized stays as it is. See [`cast_with_residue`]
/// for an example.
pub fn master_weights<M: Module>(optimizer: &ModuleOptimizer, model: &M) -> M {
    let states = by_id(read_state(optimizer, model));
    let Ok(copy) = Weights::of(model).put_into::<_, Infallible>(detached(model), |weight| {
        Ok(exact(
            weight,
            states.get(&weight.id).filter(|_| weight.is_first),
        ))
    });
    copy
}

/// A residue that does not fit is one that the next step would not use either.
fn exact(weight: &Weight, state: Option<&ParamState>) -> DispatchTensor {
    let values = weight.values.clone();
    let state = state.filter(|state| is_half(values.dtype()) && state.entry.state.holds(RESIDUE));
    let residue = state.and_then(|state| state.tensor(RESIDUE).ok());
    let residue = residue.filter(|residue| residue.shape() == values.shape());
    let Some((state, residue)) = state.zip(residue) else {
        return widened(values);
    };
    let is_packed = state.spec.is_packed(RESIDUE);
    from_pieces(&values, |piece| {
        joined(piece.of(&values), Some(piece.of(&residue)), is_packed)
    })
}

impl Weight {
    /// Its `exact` values as `dtype`, and their residue if that is half precision.
    fn cast(
        &self,
        exact: DispatchTensor,
        dtype: DType,
    ) -> Result<(DispatchTensor, Option<DispatchTensor>), StateError> {
        let name = dtype.name();
        if !Dispatch::dtype_usage(&exact.device(), dtype).contains(DTypeUsage::Storage) {
            return Err(self.misfit(format!("its device has no {name}")));
        }
        // For half precision an f64 value is rounded to f32 first, which a parameter and its residue add up to.
        let working = cast(exact.clone(), working_type(dtype));
        let (shape, values) = (exact.shape(), cast(working.clone(), dtype));
        let overflows = any_in_pieces(shape.clone(), |piece| {
            let [before, after] = [&exact, &values].map(|all| piece.flat(all).is_inf());
            before.not_equal(after)
        });
        if overflows {
            return Err(self.misfit(format!("it has a value that is too large for {name}")));
        }
        let residue = (is_half(dtype) && shape.num_elements() > 0).then(|| {
            from_pieces(&working, |piece| {
                left_over(piece.of(&working), piece.of(&values))
            })
        });
        Ok((values, residue))
    }
}

impl ParamState {
    fn follow_cast(
        &mut self,
        dtype: DType,
        residue: Option<DispatchTensor>,
    ) -> Result<(), StateError> {
        // In the working type first, which makes no residue of zeros beside this one.
        self.spec.dtype = working_type(dtype);
        self.fit()?;
        self.spec.dtype = dtype;
        if let Some(residue) = residue {
            self.replace(RESIDUE, residue)?;
        }
        self.fit()
    }
}

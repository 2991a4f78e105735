//! Moves one model towards another.

use std::collections::HashMap;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::module::{Module, ModuleMapper, Param};
use burn::tensor::{Bool, DType, Int, Tensor};
use descent_module::{Statistics, in_mode_of, settle};

use super::parameters::{Place, Visitor, visit};
use crate::executor::Executor;
use crate::state::{cast, is_half};

/// The soft update of a target network or a teacher: target ← τ·online + (1 − τ)·target.
///
/// Each tensor of `target` is blended with the one of the same path in `online`, in one pass and in place. Running
/// statistics are blended too. Integers, booleans and quantized weights are copied. `online` may have more tensors,
/// such as a predictor head, and may be on another device or in another float type. With τ = 1 it is a hard update.
///
/// Make the target with `online.valid()`, which gives it running statistics of its own.
///
/// ```
/// use burn::{module::Param, prelude::*};
/// use descent_optim::blend;
///
/// let [online, mut target] =
///     [8.0, 4.0].map(|v| Param::from_tensor(Tensor::<1>::from_floats([v], &Device::default())));
/// blend(&mut target, &online, 0.25)?;
/// assert_eq!(target.val().into_scalar::<f32>(), 5.0);
/// # Ok::<(), descent_optim::BlendError>(())
/// ```
///
/// # Errors
///
/// See [`BlendError`]. The target is unchanged then.
pub fn blend<M: Module>(target: &mut M, online: &impl Module, tau: f64) -> Result<(), BlendError> {
    if !(0.0..=1.0).contains(&tau) {
        return Err(BlendError::Tau { value: tau });
    }
    let statistics = Statistics::of(target);
    if !statistics.is_empty() {
        if statistics.are_shared(target, online) {
            return Err(BlendError::SharedStatistics);
        }
        settle(target);
        settle(online);
    }
    let sources: HashMap<_, _> = tensors(online).into_iter().collect();
    let (mut stand_ins, mut places) = (Vec::new(), Vec::new());
    let (mut moving, mut goals) = (Vec::new(), Vec::new());
    for (path, own) in tensors(target) {
        let paired = paired(&own, sources.get(&path), tau);
        let (source, is_blended) = paired.map_err(|reason| BlendError::Mismatch {
            parameter: path,
            reason,
        })?;
        if is_blended {
            places.push(stand_ins.len());
            moving.push(own);
            goals.push(source.clone());
        }
        stand_ins.push(source);
    }
    if tau == 0.0 {
        return Ok(());
    }
    // The target holds other tensors meanwhile, so that its own can be written in place.
    *target = target.clone().map(&mut Put(stand_ins.clone().into_iter()));
    for (place, blended) in places
        .into_iter()
        .zip(Executor::fastest().blend(moving, goals, tau))
    {
        stand_ins[place] = blended;
    }
    *target = target.clone().map(&mut Put(stand_ins.into_iter()));
    Ok(())
}

/// Why [`blend`] changed nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BlendError {
    /// τ lies outside [0, 1].
    #[error("τ is {value:?}, but must be in [0, 1]")]
    #[non_exhaustive]
    Tau {
        /// The value that was given.
        value: f64,
    },

    /// A tensor of the target is not in the online model, has another shape or kind there, or is in half
    /// precision or quantized, which would round a small τ away.
    #[error("`{parameter}` cannot be blended: {reason}")]
    #[non_exhaustive]
    Mismatch {
        /// The tensor's path.
        parameter: String,
        /// Why not.
        reason: String,
    },

    /// Burn's `clone` shares a batch norm's running statistics, so such a target would not lag behind.
    #[error(
        "the target shares its running statistics with the online model, as a clone does: make it \
         with `valid()`"
    )]
    SharedStatistics,
}

/// The `source` on the device and in the type of `own`, and whether it is to be blended and not copied.
fn paired(
    own: &DispatchTensor,
    source: Option<&DispatchTensor>,
    tau: f64,
) -> Result<(DispatchTensor, bool), String> {
    let source = source.ok_or("the online model has no such tensor")?.clone();
    let (shape, dtype, device) = (own.shape(), own.dtype(), own.device());
    if source.shape() != shape {
        let (own, other) = (&shape[..], &source.shape()[..]);
        return Err(format!(
            "its shape is {own:?}, but {other:?} in the online model"
        ));
    }
    // Burn's fusion would skip the cast of a one-element tensor that it joins with the cast of an empty one.
    if shape.num_elements() == 0 {
        return Ok((own.clone(), false));
    }
    let is_blended = dtype.is_float() && 0.0 < tau && tau < 1.0;
    if is_blended && is_half(dtype) {
        return Err(format!(
            "{} would round small updates away, so keep the target in f32",
            dtype.name()
        ));
    }
    let source = match (dtype, source.dtype()) {
        (own, other)
            if own.is_float() && (other.is_float() || matches!(other, DType::QFloat(_))) =>
        {
            // Cast first, because the target's backend may lack the other type.
            let source = cast(
                Tensor::<1>::from_dispatch(source)
                    .dequantize()
                    .into_dispatch(),
                own,
            );
            match source.device() == device {
                true => source,
                false => Dispatch::float_to_device(source, &device),
            }
        }
        (DType::QFloat(_), DType::QFloat(_)) => source,
        (own, other) if own == other => source,
        (own, other) => {
            return Err(format!(
                "it is {}, but {} in the online model",
                own.name(),
                other.name()
            ));
        }
    };
    Ok((source, is_blended))
}

/// Each tensor of `model` with its path, off autodiff.
fn tensors(model: &impl Module) -> Vec<(String, DispatchTensor)> {
    let mut found = Vec::new();
    visit(model, &mut found);
    found
}

impl Visitor for Vec<(String, DispatchTensor)> {
    fn float<const D: usize>(&mut self, place: &Place, param: &Param<Tensor<D>>) {
        self.push((place.path.clone(), param.base().inner().into_dispatch()));
    }

    fn other(&mut self, place: &Place, tensor: impl FnOnce() -> DispatchTensor) {
        self.push((place.path.clone(), tensor()));
    }
}

/// Gives each parameter the next tensor, on its own device and in its own mode.
struct Put(std::vec::IntoIter<DispatchTensor>);

impl Put {
    fn next(&mut self) -> DispatchTensor {
        self.0
            .next()
            .expect("a model maps the tensors that it visits")
    }
}

impl ModuleMapper for Put {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|old| {
            in_mode_of(
                &old,
                Tensor::from_dispatch(self.next()).to_device(&old.device().inner()),
            )
        })
    }

    fn map_int<const D: usize>(&mut self, param: Param<Tensor<D, Int>>) -> Param<Tensor<D, Int>> {
        param.map(|old| Tensor::<D, Int>::from_dispatch(self.next()).to_device(&old.device()))
    }

    fn map_bool<const D: usize>(
        &mut self,
        param: Param<Tensor<D, Bool>>,
    ) -> Param<Tensor<D, Bool>> {
        param.map(|old| Tensor::<D, Bool>::from_dispatch(self.next()).to_device(&old.device()))
    }
}

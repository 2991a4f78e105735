//! The arguments of several optimizers' steps, whatever the types of their modules.

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::{GradientsParams, ModuleOptimizer};

use super::part::{IN_PLACE, Part};

/// What [`Guard::step_all`](crate::Guard::step_all) takes: a tuple of two to six steps, or a `Vec` of
/// any number whose modules have one type. Each step is `(&mut optimizer, lr, module, grads)`.
pub trait Steps: Sealed {
    /// The modules in the same form: a tuple or a `Vec`.
    type Modules;

    #[doc(hidden)]
    fn with_parts<T>(self, work: impl FnOnce(Vec<Part<'_>>) -> T) -> (Self::Modules, T);
}

pub trait Sealed {}

type Step<'a, L, M> = (&'a mut ModuleOptimizer, L, M, GradientsParams);

impl<L, M> Sealed for Vec<Step<'_, L, M>> {}

impl<L: Into<ModuleLearningRate>, M: Module> Steps for Vec<Step<'_, L, M>> {
    type Modules = Vec<M>;

    fn with_parts<T>(self, work: impl FnOnce(Vec<Part<'_>>) -> T) -> (Vec<M>, T) {
        let mut places = vec![None; self.len()];
        let parts = (self.into_iter().zip(&mut places)).map(|(step, place)| part(step, place));
        let result = work(parts.collect());
        let modules = places.into_iter().map(|place| place.expect(IN_PLACE));
        (modules.collect(), result)
    }
}

/// The part of a `step`, whose module waits in `place`.
pub(super) fn part<'a, M: Module>(
    (optimizer, lr, module, grads): Step<'a, impl Into<ModuleLearningRate>, M>,
    place: &'a mut Option<M>,
) -> Part<'a> {
    *place = Some(module);
    Part::new(optimizer, lr.into(), place, grads)
}

macro_rules! tuples {
    ($(($($index:tt: $lr:ident $module:ident),*))*) => {$(
        impl<$($lr, $module),*> Sealed for ($(Step<'_, $lr, $module>,)*) {}

        impl<$($lr: Into<ModuleLearningRate>, $module: Module),*> Steps
            for ($(Step<'_, $lr, $module>,)*)
        {
            type Modules = ($($module,)*);

            fn with_parts<T>(self, work: impl FnOnce(Vec<Part<'_>>) -> T) -> (Self::Modules, T) {
                let mut places = ($(None::<$module>,)*);
                let result = work(vec![$(part(self.$index, &mut places.$index)),*]);
                (($(places.$index.expect(IN_PLACE),)*), result)
            }
        }
    )*};
}

tuples! {
    (0: L0 M0, 1: L1 M1)
    (0: L0 M0, 1: L1 M1, 2: L2 M2)
    (0: L0 M0, 1: L1 M1, 2: L2 M2, 3: L3 M3)
    (0: L0 M0, 1: L1 M1, 2: L2 M2, 3: L3 M3, 4: L4 M4)
    (0: L0 M0, 1: L1 M1, 2: L2 M2, 3: L3 M3, 4: L4 M4, 5: L5 M5)
}

//! The arguments of several optimizers' steps, whatever the types of their modules.

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::{GradientsParams, ModuleOptimizer};

use super::part::{IN_PLACE, Part};
use super::{Guard, StepReport};

/// What [`Guard::step_all`](crate::Guard::step_all) takes: a tuple of two to six steps, or a `Vec` of
/// any number whose modules have one type. Each step is `(&mut optimizer, lr, module, grads)`.
pub trait Steps: Sealed {
    /// The modules in the same form: a tuple or a `Vec`.
    type Modules;

    #[doc(hidden)]
    fn take_under(
        self,
        guard: &mut Guard,
    ) -> impl Future<Output = (Self::Modules, Vec<StepReport>)>;
}

pub trait Sealed {}

type Step<'a, L, M> = (&'a mut ModuleOptimizer, L, M, GradientsParams);

impl<L, M> Sealed for Vec<Step<'_, L, M>> {}

impl<L: Into<ModuleLearningRate>, M: Module> Steps for Vec<Step<'_, L, M>> {
    type Modules = Vec<M>;

    async fn take_under(self, guard: &mut Guard) -> (Vec<M>, Vec<StepReport>) {
        let (mut places, mut parts) = (vec![None; self.len()], Vec::new());
        for (step, place) in self.into_iter().zip(&mut places) {
            parts.push(part(step, place).await);
        }
        let result = guard.take(parts).await;
        let modules = places.into_iter().map(|place| place.expect(IN_PLACE));
        (modules.collect(), result)
    }
}

/// The part of a `step`, whose module waits in `place`.
pub(super) async fn part<'a, M: Module>(
    (optimizer, lr, module, grads): Step<'a, impl Into<ModuleLearningRate>, M>,
    place: &'a mut Option<M>,
) -> Part<'a> {
    *place = Some(module);
    Part::new(optimizer, lr.into(), place, grads).await
}

macro_rules! tuples {
    ($(($($index:tt: $lr:ident $module:ident),*))*) => {$(
        impl<$($lr, $module),*> Sealed for ($(Step<'_, $lr, $module>,)*) {}

        impl<$($lr: Into<ModuleLearningRate>, $module: Module),*> Steps
            for ($(Step<'_, $lr, $module>,)*)
        {
            type Modules = ($($module,)*);

            async fn take_under(self, guard: &mut Guard) -> (Self::Modules, Vec<StepReport>) {
                let mut places = ($(None::<$module>,)*);
                let parts = vec![$(part(self.$index, &mut places.$index).await),*];
                let result = guard.take(parts).await;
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

//! The loop that applies a rule to slices.

use std::ops::{Add, Mul};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::buffers::Buffers;
use super::host::Stored;
use super::isa::Isa;
use super::prefetch::Prefetch;
use super::vector::{F32s, F64s, Norms, Vector};
use crate::executor::Update;
use crate::rule::{MAX_NORMS, Norm, Rule};
use crate::state::AVERAGE;

/// A whole number of vectors in every instruction set and float type.
pub(super) const GROUP: usize = 16;

/// What a pass over the buffers does.
#[derive(Clone, Copy)]
pub(crate) enum Task {
    /// Writes nothing, and sums the squares of what the rule takes norms of, times this factor.
    Measure(f64),
    /// Updates the buffers, given those norms.
    Update([Norm<f64>; MAX_NORMS]),
}

impl Norm<f64> {
    pub(super) const ONE: Self = Self {
        scale: 1.0,
        length: 1.0,
    };
}

/// What to do, and how.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub task: Task,
    pub isa: Isa,
    pub prefetch: Option<Prefetch>,
}

/// Sums of squares, one for each place in a group, so that no instruction set adds them in
/// another order.
pub(crate) type GroupSums = [[f64; GROUP]; MAX_NORMS];

/// An [`Update`] behind a pointer, so that only the loop itself is compiled once per rule.
/// The buffers' length is a multiple of [`GROUP`].
pub(in crate::executor) trait Kernel: Sync {
    fn run_f32(&self, plan: Plan, buffers: Buffers<'_, f32>, sums: &mut GroupSums);

    fn run_f64(&self, plan: Plan, buffers: Buffers<'_, f64>, sums: &mut GroupSums);
}

impl<R: Rule<N>, const N: usize> Kernel for Update<R, N> {
    fn run_f32(&self, plan: Plan, buffers: Buffers<'_, f32>, sums: &mut GroupSums) {
        plan.isa.run(Loop {
            update: self,
            plan,
            buffers,
            sums,
        });
    }

    fn run_f64(&self, plan: Plan, buffers: Buffers<'_, f64>, sums: &mut GroupSums) {
        plan.isa.run(Loop {
            update: self,
            plan,
            buffers,
            sums,
        });
    }
}

/// A type that the kernel computes in.
pub(super) trait Float:
    Stored + Into<f64> + Add<Output = Self> + Mul<Output = Self>
{
    type Lanes<S: Simd>: Pod;
    type Vector<'a, S: Simd>: Vector<'a, S, Lanes = Self::Lanes<S>>;

    fn run(kernel: &dyn Kernel, plan: Plan, buffers: Buffers<'_, Self>, sums: &mut GroupSums);
}

impl Float for f32 {
    type Lanes<S: Simd> = S::f32s;
    type Vector<'a, S: Simd> = F32s<'a, S>;

    fn run(kernel: &dyn Kernel, plan: Plan, buffers: Buffers<'_, Self>, sums: &mut GroupSums) {
        kernel.run_f32(plan, buffers, sums);
    }
}

impl Float for f64 {
    type Lanes<S: Simd> = S::f64s;
    type Vector<'a, S: Simd> = F64s<'a, S>;

    fn run(kernel: &dyn Kernel, plan: Plan, buffers: Buffers<'_, Self>, sums: &mut GroupSums) {
        kernel.run_f64(plan, buffers, sums);
    }
}

struct Loop<'a, 'b, R: Rule<N>, const N: usize, F> {
    update: &'a Update<R, N>,
    plan: Plan,
    buffers: Buffers<'b, F>,
    sums: &'a mut GroupSums,
}

impl<R: Rule<N>, const N: usize, F: Float> WithSimd for Loop<'_, '_, R, N, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // A local copy tells the compiler that the stores below cannot change a coefficient.
        let (update, prefetch) = (*self.update, self.plan.prefetch);
        let Buffers {
            target,
            other,
            target_holds_grad,
            state,
            ..
        } = self.buffers;
        let mut places = state.map(cast_slice_mut::<F, F::Lanes<S>>);
        let average = std::mem::take(&mut places[AVERAGE]);
        let slots: &mut [_; N] = places.first_chunk_mut().expect("every slot has a place");
        let pairs = cast_slice_mut::<F, F::Lanes<S>>(target)
            .iter_mut()
            .zip(cast_slice::<F, F::Lanes<S>>(other))
            .enumerate();

        match self.plan.task {
            Task::Update(answers) => {
                for (i, (target, other)) in pairs {
                    let norms = Norms::new(answers);
                    let pair = in_order(&*target, other, target_holds_grad);
                    let (x, state) =
                        apply::<F, S, R, N>(&update, simd, &norms, prefetch, pair, slots, i);
                    *target = x.lanes();
                    for (value, slot) in state.iter().zip(&mut *slots) {
                        if let Some(lanes) = slot.get_mut(i) {
                            *lanes = value.flushed().lanes();
                        }
                    }
                    if let Some(lanes) = average.get_mut(i) {
                        let old = load::<F, S>(simd, lanes, &norms, prefetch);
                        *lanes = update.averaged(old, x).flushed().lanes();
                    }
                }
            }
            Task::Measure(scale) if R::TAKES_NORMS => {
                let mut sums = *self.sums;
                for (i, (target, other)) in pairs {
                    let norms = Norms::new([Norm::ONE; MAX_NORMS]);
                    let pair = in_order(&*target, other, target_holds_grad);
                    apply::<F, S, R, N>(&update, simd, &norms, prefetch, pair, slots, i);
                    for (sums, lanes) in sums.iter_mut().zip(&norms.asked_of) {
                        let lanes = [lanes.get()];
                        let values: &[F] = cast_slice(&lanes);
                        let sums = &mut sums[i * values.len() % GROUP..][..values.len()];
                        for (sum, &value) in sums.iter_mut().zip(values) {
                            let value = value.into() * scale;
                            *sum += value * value;
                        }
                    }
                }
                *self.sums = sums;
            }
            Task::Measure(_) => {}
        }
    }
}

/// The parameter, then the gradient.
#[inline(always)]
fn in_order<T>(target: T, other: T, target_holds_grad: bool) -> [T; 2] {
    match target_holds_grad {
        true => [other, target],
        false => [target, other],
    }
}

/// The new parameter and state of vector `i`.
#[inline(always)]
fn apply<'a, F: Float, S: Simd, R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    simd: S,
    norms: &'a Norms<F::Lanes<S>>,
    prefetch: Option<Prefetch>,
    [x, g]: [&F::Lanes<S>; 2],
    slots: &[&mut [F::Lanes<S>]; N],
    i: usize,
) -> (F::Vector<'a, S>, [F::Vector<'a, S>; N]) {
    let mut state = [F::Vector::new(simd, Zeroable::zeroed(), norms); N];
    for (value, slot) in state.iter_mut().zip(slots) {
        if let Some(lanes) = slot.get(i) {
            *value = load::<F, S>(simd, lanes, norms, prefetch);
        }
    }
    let (x, g) = (
        load::<F, S>(simd, x, norms, prefetch),
        load::<F, S>(simd, g, norms, prefetch),
    );
    (update.apply(x, g, &mut state), state)
}

#[inline(always)]
fn load<'a, F: Float, S: Simd>(
    simd: S,
    lanes: &F::Lanes<S>,
    norms: &'a Norms<F::Lanes<S>>,
    prefetch: Option<Prefetch>,
) -> F::Vector<'a, S> {
    if let Some(prefetch) = prefetch {
        prefetch.beyond(lanes);
    }
    F::Vector::new(simd, *lanes, norms)
}

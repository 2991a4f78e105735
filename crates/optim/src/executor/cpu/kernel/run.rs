//! The loop that applies a rule to slices.

use std::ops::{Add, Mul};

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::buffers::Buffers;
use crate::executor::Update;
use crate::executor::cpu::layout::Stored;
use crate::executor::cpu::simd::{F32s, F64s, Isa, Norms, Pair, Prefetch, Register, Vector};
use crate::rule::{MAX_NORMS, Norm, Rule};
use crate::state::AVERAGE;

/// A whole number of vectors in every instruction set and float type.
pub(crate) const GROUP: usize = 32;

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
pub(crate) trait Kernel: Sync {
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
pub(crate) trait Float:
    Stored + Into<f64> + Add<Output = Self> + Mul<Output = Self>
{
    fn run(kernel: &dyn Kernel, plan: Plan, buffers: Buffers<'_, Self>, sums: &mut GroupSums);
}

impl Float for f32 {
    fn run(kernel: &dyn Kernel, plan: Plan, buffers: Buffers<'_, Self>, sums: &mut GroupSums) {
        kernel.run_f32(plan, buffers, sums);
    }
}

impl Float for f64 {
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

impl<R: Rule<N>, const N: usize> WithSimd for Loop<'_, '_, R, N, f32> {
    type Output = ();

    // Several registers at once take longer to compile, so only the usual cases get them.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { size_of::<S::f32s>() == 32 } {
            self.run::<Pair<Pair<F32s<S>>>>(simd);
        } else if const { size_of::<S::f32s>() == 64 } {
            self.run::<Pair<F32s<S>>>(simd);
        } else {
            self.run::<F32s<S>>(simd);
        }
    }
}

impl<R: Rule<N>, const N: usize> WithSimd for Loop<'_, '_, R, N, f64> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.run::<F64s<S>>(simd);
    }
}

impl<R: Rule<N>, const N: usize, F: Float> Loop<'_, '_, R, N, F> {
    #[inline(always)]
    fn run<V: Register>(self, simd: V::Simd) {
        // A local copy tells the compiler that the stores below cannot change a coefficient.
        let (update, prefetch) = (*self.update, self.plan.prefetch);
        let Buffers {
            target,
            other,
            target_holds_grad,
            state,
            ..
        } = self.buffers;
        let mut places = state.map(cast_slice_mut::<F, V::Lanes>);
        let average = std::mem::take(&mut places[AVERAGE]);
        let slots: &mut [_; N] = places.first_chunk_mut().expect("every slot has a place");
        let pairs = cast_slice_mut::<F, V::Lanes>(target)
            .iter_mut()
            .zip(cast_slice::<F, V::Lanes>(other))
            .enumerate();

        match self.plan.task {
            Task::Update(answers) => {
                for (i, (target, other)) in pairs {
                    let norms = Norms::new(answers);
                    let pair = in_order(&*target, other, target_holds_grad);
                    let (x, state) =
                        apply::<V, R, N>(&update, simd, &norms, prefetch, pair, slots, i);
                    *target = x.register.lanes();
                    for (value, slot) in state.iter().zip(&mut *slots) {
                        if let Some(lanes) = slot.get_mut(i) {
                            *lanes = value.flushed();
                        }
                    }
                    if let Some(lanes) = average.get_mut(i) {
                        *lanes = update
                            .averaged(load(simd, lanes, &norms, prefetch), x)
                            .flushed();
                    }
                }
            }
            Task::Measure(scale) if R::TAKES_NORMS => {
                let mut sums = *self.sums;
                for (i, (target, other)) in pairs {
                    let norms = Norms::new([Norm::ONE; MAX_NORMS]);
                    let pair = in_order(&*target, other, target_holds_grad);
                    apply::<V, R, N>(&update, simd, &norms, prefetch, pair, slots, i);
                    for (sums, lanes) in sums.iter_mut().zip(&norms.asked_of) {
                        let lanes = [lanes.get()];
                        let values: &[F] = cast_slice(&lanes);
                        let sums = &mut sums[i * values.len() % GROUP..][..values.len()];
                        for (sum, &value) in sums.iter_mut().zip(values) {
                            // Only the squares of f64 values can need it.
                            let value = if size_of::<F>() == 8 {
                                value.into() * scale
                            } else {
                                value.into()
                            };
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
fn apply<'a, V: Register, R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    simd: V::Simd,
    norms: &'a Norms<V::Lanes>,
    prefetch: Option<Prefetch>,
    [x, g]: [&V::Lanes; 2],
    slots: &[&mut [V::Lanes]; N],
    i: usize,
) -> (Vector<'a, V>, [Vector<'a, V>; N]) {
    let mut state = [load(simd, &Zeroable::zeroed(), norms, None); N];
    for (value, slot) in state.iter_mut().zip(slots) {
        if let Some(lanes) = slot.get(i) {
            *value = load(simd, lanes, norms, prefetch);
        }
    }
    let (x, g) = (
        load(simd, x, norms, prefetch),
        load(simd, g, norms, prefetch),
    );
    (update.apply(x, g, &mut state), state)
}

#[inline(always)]
fn load<'a, V: Register>(
    simd: V::Simd,
    lanes: &V::Lanes,
    norms: &'a Norms<V::Lanes>,
    prefetch: Option<Prefetch>,
) -> Vector<'a, V> {
    if let Some(prefetch) = prefetch {
        prefetch.beyond(lanes);
    }
    Vector {
        register: V::new(simd, *lanes),
        norms,
    }
}

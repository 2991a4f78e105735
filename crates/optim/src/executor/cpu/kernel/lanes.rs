//! The one loop, over buffers that are cut into the lanes of registers.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::buffers::{Buffers, sources};
use super::plan::{GROUP, GroupSums};
use crate::executor::Update;
use crate::executor::cpu::simd::{Context, Prefetch, Register, Vector};
use crate::rule::{MAX_NORMS, Norm, Rule};
use crate::state::AVERAGE;

/// If it `IS_FAST`, it has just the slots of the rule's default options, and stops before a register with an extreme value.
pub(super) struct Lanes<'a, V: Register, R: Rule<N>, const N: usize, const IS_FAST: bool> {
    simd: V::Simd,
    prefetch: Prefetch,
    update: Update<R, N>,
    target: &'a mut [V::Lanes],
    other: &'a [V::Lanes],
    target_holds_grad: bool,
    slots: [&'a mut [V::Lanes]; N],
    average: &'a mut [V::Lanes],
}

impl<'a, V: Register, R: Rule<N>, const N: usize, const IS_FAST: bool> Lanes<'a, V, R, N, IS_FAST> {
    #[inline(always)]
    pub fn new<F: Pod>(
        simd: V::Simd,
        prefetch: Prefetch,
        update: Update<R, N>,
        buffers: &'a mut Buffers<'_, F>,
    ) -> Self {
        let target = cast_slice_mut::<F, V::Lanes>(buffers.target);
        let (slots, rest) = buffers.state.split_at_mut(N);
        let mut lanes = Self {
            simd,
            prefetch,
            update,
            other: &cast_slice(buffers.other)[..target.len()],
            target,
            target_holds_grad: buffers.target_holds_grad,
            slots: std::array::from_fn(|_| Default::default()),
            average: cast_slice_mut(rest[AVERAGE - N]),
        };
        for (lanes, values) in lanes.slots.iter_mut().zip(slots) {
            *lanes = cast_slice_mut(values);
        }
        lanes
    }

    /// Updates the registers from the `first` on, and returns the one that it stopped at.
    #[inline(always)]
    pub fn update(self, first: usize, answers: [Norm<f64>; MAX_NORMS]) -> usize {
        // One branch for the bounds and the average, since most steps have neither.
        let with_more = if self.update.has_bounds() {
            self.target.len()
        } else {
            self.average.len()
        };
        for i in first..self.target.len() {
            let context = Context::new(answers, IS_FAST);
            let (x, state) = self.apply(&context, i);
            if context.is_mispredicted.get() {
                std::hint::cold_path();
                return i;
            }
            self.target[i] = x.register.lanes();
            for (slot, value) in state.iter().enumerate() {
                if self.holds(slot, i) {
                    self.slots[slot][..self.target.len()][i] = value.flushed();
                }
            }
            if i < with_more {
                // Read again, or the loop would keep its registers for this branch.
                let x = self.update.bounded(self.vector(&self.target[i], &context));
                self.target[i] = x.register.lanes();
                if i < self.average.len() {
                    let old = self.load(&self.average[i], &context);
                    self.average[i] = self.update.averaged(old, x).flushed();
                }
            }
        }
        self.target.len()
    }

    /// Like [`update`](Self::update), but only adds the squares of what the rule takes norms of to `totals`.
    #[inline(always)]
    pub fn measure<F: Pod + Into<f64>>(
        self,
        mut i: usize,
        scale: f64,
        totals: &mut GroupSums,
    ) -> usize {
        let mut sums = *totals;
        while i < self.target.len() {
            let context = Context::new([Norm::ONE; MAX_NORMS], IS_FAST);
            self.apply(&context, i);
            if context.is_mispredicted.get() {
                std::hint::cold_path();
                break;
            }
            for (sums, measured) in sums.iter_mut().zip(&context.measured) {
                let measured = [measured.get()];
                let values: &[F] = cast_slice(&measured);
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
            i += 1;
        }
        *totals = sums;
        i
    }

    #[inline(always)]
    fn holds(&self, slot: usize, i: usize) -> bool {
        match IS_FAST {
            true => slot < R::USUAL_SLOTS,
            false => i < self.slots[slot].len(),
        }
    }

    /// The new parameter and state of register `i`.
    #[inline(always)]
    fn apply<'o>(
        &self,
        context: &'o Context<V::Lanes>,
        i: usize,
    ) -> (Vector<'o, V>, [Vector<'o, V>; N]) {
        let mut state = [self.vector(&Zeroable::zeroed(), context); N];
        for (slot, value) in state.iter_mut().enumerate() {
            if self.holds(slot, i) {
                // With one length for all, the loop checks no index.
                *value = self.load(&self.slots[slot][..self.target.len()][i], context);
            }
        }
        let [x, g] = sources(self.target, self.other, self.target_holds_grad);
        let (x, g) = (self.load(&x[i], context), self.load(&g[i], context));
        (self.update.apply(x, g, &mut state), state)
    }

    #[inline(always)]
    fn load<'o>(&self, lanes: &V::Lanes, context: &'o Context<V::Lanes>) -> Vector<'o, V> {
        self.prefetch.beyond(lanes);
        self.vector(lanes, context)
    }

    #[inline(always)]
    fn vector<'o>(&self, lanes: &V::Lanes, context: &'o Context<V::Lanes>) -> Vector<'o, V> {
        let register = V::new(self.simd, *lanes);
        Vector { register, context }
    }
}

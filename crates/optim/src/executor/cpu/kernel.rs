//! The loop that applies a rule to slices.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::buffers::Buffers;
use super::host::Stored;
use super::isa::Isa;
use super::vector::{F32s, F64s, Vector};
use crate::executor::Update;
use crate::rule::{MAX_SLOTS, Rule};

/// A whole number of vectors in every instruction set and float type.
const GROUP: usize = 16;

/// An [`Update`] behind a pointer, so that only the loop itself is compiled once per rule.
/// The buffers' length is a multiple of [`GROUP`].
pub(in crate::executor) trait Kernel: Sync {
    fn run_f32(&self, isa: Isa, buffers: Buffers<'_, f32>);

    fn run_f64(&self, isa: Isa, buffers: Buffers<'_, f64>);
}

impl<R: Rule<N>, const N: usize> Kernel for Update<R, N> {
    fn run_f32(&self, isa: Isa, buffers: Buffers<'_, f32>) {
        isa.run(Pass(self, buffers));
    }

    fn run_f64(&self, isa: Isa, buffers: Buffers<'_, f64>) {
        isa.run(Pass(self, buffers));
    }
}

/// A type that the kernel computes in.
pub(super) trait Float: Stored {
    type Vector<S: Simd>: Vector<S>;

    fn run_groups(kernel: &dyn Kernel, isa: Isa, buffers: Buffers<'_, Self>);
}

impl Float for f32 {
    type Vector<S: Simd> = F32s<S>;

    fn run_groups(kernel: &dyn Kernel, isa: Isa, buffers: Buffers<'_, Self>) {
        kernel.run_f32(isa, buffers);
    }
}

impl Float for f64 {
    type Vector<S: Simd> = F64s<S>;

    fn run_groups(kernel: &dyn Kernel, isa: Isa, buffers: Buffers<'_, Self>) {
        kernel.run_f64(isa, buffers);
    }
}

/// Applies the kernel to buffers of any length.
pub(super) fn run<F: Float>(kernel: &dyn Kernel, isa: Isa, mut buffers: Buffers<'_, F>) {
    if let Some(groups) = buffers.next(buffers.len() / GROUP * GROUP) {
        F::run_groups(kernel, isa, groups);
    }
    if let Some(tail) = buffers.next(GROUP) {
        run_padded(kernel, isa, tail);
    }
}

/// Pads less than a group with zeros, so that the rule needs no scalar form.
fn run_padded<F: Float>(kernel: &dyn Kernel, isa: Isa, buffers: Buffers<'_, F>) {
    let pad = |elements: &[F]| {
        let mut group = [F::zeroed(); GROUP];
        group[..elements.len()].copy_from_slice(elements);
        group
    };
    let mut param = pad(buffers.param);
    let mut slots: [_; MAX_SLOTS] = buffers.slots.each_ref().map(|slot| pad(slot));
    let padded = Buffers {
        param: &mut param,
        grad: &pad(buffers.grad),
        slots: slots.each_mut().map(|slot| slot.as_mut_slice()),
        residue: &mut [],
    };
    F::run_groups(kernel, isa, padded);

    let results = slots.iter().chain([&param]);
    for (target, group) in buffers
        .slots
        .into_iter()
        .chain([buffers.param])
        .zip(results)
    {
        target.copy_from_slice(&group[..target.len()]);
    }
}

struct Pass<'a, R: Rule<N>, const N: usize, F>(&'a Update<R, N>, Buffers<'a, F>);

impl<R: Rule<N>, const N: usize, F: Float> WithSimd for Pass<'_, R, N, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // A local copy tells the compiler that the stores below cannot change a coefficient.
        let update = *self.0;
        let Buffers {
            param, grad, slots, ..
        } = self.1;
        let mut slots = slots.map(cast_slice_mut);
        let zero = F::Vector::new(simd, Zeroable::zeroed());

        let pairs = cast_slice_mut(param).iter_mut().zip(cast_slice(grad));
        for (i, (x, g)) in pairs.enumerate() {
            let mut state = [zero; N];
            for (value, slot) in state.iter_mut().zip(&slots) {
                if let Some(lanes) = slot.get(i) {
                    *value = F::Vector::new(simd, *lanes);
                }
            }
            let (old, g) = (F::Vector::new(simd, *x), F::Vector::new(simd, *g));
            *x = update.apply(old, g, &mut state).lanes();
            for (value, slot) in state.iter().zip(&mut slots) {
                if let Some(lanes) = slot.get_mut(i) {
                    *lanes = value.flushed().lanes();
                }
            }
        }
    }
}

use std::mem::take;

use super::host::{self, Stored};
use crate::executor::Operands;
use crate::rule::MAX_SLOTS;

/// The same stretch of every tensor of a step. The arithmetic is in `F`; the parameter and the
/// gradient are stored as `X` and `G`. State that is not kept is an empty slice.
pub(crate) struct Buffers<'a, F, X = F, G = F> {
    pub param: &'a mut [X],
    pub grad: &'a [G],
    pub slots: [&'a mut [F]; MAX_SLOTS],
    pub residue: &'a mut [F],
}

impl<'a, F: Stored, X: Stored, G: Stored> Buffers<'a, F, X, G> {
    pub fn of(operands: &'a mut Operands<'_>) -> Self {
        let [slots @ .., residue] = operands
            .state
            .each_mut()
            .map(|tensor| tensor.as_mut().map(host::write).unwrap_or_default());
        Self {
            param: host::write(&mut operands.param),
            grad: host::read(&mut operands.grad),
            slots,
            residue,
        }
    }

    pub fn len(&self) -> usize {
        self.param.len()
    }

    /// The elements of all the tensors together.
    pub fn total_len(&self) -> usize {
        let state: usize = self.slots.iter().map(|slot| slot.len()).sum();
        self.param.len() + self.grad.len() + state + self.residue.len()
    }

    /// Splits off the first `count` elements, or all that are left. `None` if that is none.
    pub fn next(&mut self, count: usize) -> Option<Self> {
        let count = count.min(self.len());
        let (grad, rest) = self.grad.split_at(count);
        self.grad = rest;
        (count > 0).then(|| Self {
            param: split_off(&mut self.param, count),
            grad,
            slots: self.slots.each_mut().map(|slot| split_off(slot, count)),
            residue: split_off(&mut self.residue, count),
        })
    }
}

fn split_off<'a, E>(slice: &mut &'a mut [E], count: usize) -> &'a mut [E] {
    let count = count.min(slice.len());
    let (front, rest) = take(slice).split_at_mut(count);
    *slice = rest;
    front
}

//! Runs the kernel over buffers of any length.

use super::buffers::Buffers;
use super::plan::{GROUP, GroupSums, Plan, Task};
use super::run::{Float, Loops};
use crate::rule::MAX_NORMS;

/// The sums of squares that [`Task::Measure`] finds.
pub(super) type Sums = [f64; MAX_NORMS];

pub(super) fn add(a: Sums, b: Sums) -> Sums {
    std::array::from_fn(|norm| a[norm] + b[norm])
}

#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub loops: &'a dyn Loops,
    pub plan: Plan,
    /// The share of a residue that must round away with its parameter.
    pub residue_share: f32,
}

impl Pass<'_> {
    pub fn measures(self) -> bool {
        matches!(self.plan.task, Task::Measure(_))
    }

    pub fn run<F: Float>(self, mut buffers: Buffers<'_, F>) -> Sums {
        let mut total = Sums::default();
        if let Some(groups) = buffers.next(buffers.len() / GROUP * GROUP) {
            total = self.run_groups(groups, GROUP);
        }
        if let Some(tail) = buffers.next(GROUP) {
            total = add(total, self.run_padded(tail));
        }
        total
    }

    /// Only the first `counted` places of each group count towards the sums.
    fn run_groups<F: Float>(self, buffers: Buffers<'_, F>, counted: usize) -> Sums {
        let mut sums = GroupSums::default();
        F::run(self.loops, self.plan, buffers, &mut sums);
        if self.measures() {
            sums.map(|places| places[..counted].iter().sum())
        } else {
            Sums::default()
        }
    }

    /// Pads less than a group with zeros, so that the rule needs no scalar form.
    fn run_padded<F: Float>(self, buffers: Buffers<'_, F>) -> Sums {
        let pad = |elements: &[F]| {
            let mut group = [F::zeroed(); GROUP];
            group[..elements.len()].copy_from_slice(elements);
            group
        };
        let mut target = pad(buffers.target);
        let mut state = buffers.state.each_ref().map(|place| pad(place));
        let padded = Buffers {
            start: buffers.start,
            target: &mut target,
            other: &pad(buffers.other),
            target_holds_grad: buffers.target_holds_grad,
            state: state.each_mut().map(|place| place.as_mut_slice()),
            packed: Vec::new(),
        };
        let sums = self.run_groups(padded, buffers.len());

        let written = buffers.state.into_iter().chain([buffers.target]);
        for (slice, group) in written.zip(state.iter().chain([&target])) {
            slice.copy_from_slice(&group[..slice.len()]);
        }
        sums
    }
}

//! Sums of squares, in an order that depends only on the sizes of the tensors.
//!
//! A second try would need a read, so the squares are added up at three scales at once. One of the
//! three sums neither overflows nor underflows.

use burn_cubecl::tensor::CubeTensor;

use super::slots::stand_ins;
use crate::executor::codes::Word;
use crate::executor::gpu::shader::{
    Arguments, Block, Kernel, Launch, Memory, THREADS, Test, Value, Variable,
};
use crate::executor::squares::F32_STRETCH;

/// The sums that a workgroup writes for a norm.
pub(crate) const SUMS: usize = 3;

/// What the values of each sum are multiplied by.
pub(crate) const SCALES: [f64; SUMS] = [1.0, 1.0 / F32_STRETCH, F32_STRETCH];

/// The vectors that a thread adds up, unless that would need too many workgroups.
const TURNS: usize = 32;

const MOST_GROUPS: usize = 2048;

/// The workgroups that add up so many vectors.
pub(crate) fn adding_groups(vectors: usize) -> usize {
    vectors.div_ceil(THREADS * TURNS).min(MOST_GROUPS)
}

pub(super) fn add_squares(block: Block<'_>, sums: &[Variable], value: Value<'_>) {
    for (sum, scale) in sums.iter().zip(SCALES) {
        let scaled = value.times(scale as f32);
        sum.add(block, scaled.real_mul(scaled));
    }
}

/// Adds up each of `sums` over its lanes and over the workgroup. The first thread then does the `rest`.
pub(super) fn with_totals(
    block: Block<'_>,
    sums: &[Variable],
    rest: impl for<'a> FnOnce(Block<'a>, &[Value<'a>]),
) {
    let shared = block.shared(true, THREADS * sums.len());
    for (index, sum) in sums.iter().enumerate() {
        shared.store(
            block,
            block.thread() + index * THREADS,
            sum.get(block).folded(Word::plus),
        );
    }
    block.barrier();
    block.when(block.thread().is(block.whole(0)), |block| {
        let totals = Vec::from_iter(sums.iter().map(|_| block.variable(true, 1)));
        block.repeat(
            [0, THREADS as u32, 1].map(|bound| block.whole(bound)),
            |block, thread| {
                for (index, total) in totals.iter().enumerate() {
                    total.add(block, shared.load(block, thread + index * THREADS));
                }
            },
        );
        rest(
            block,
            &Vec::from_iter(totals.iter().map(|total| total.get(block))),
        );
    });
}

/// Where `test` holds, writes those totals from `place` on.
pub(super) fn store_totals(
    block: Block<'_>,
    sums: &[Variable],
    test: Test<'_>,
    written: &dyn Memory,
    place: Value<'_>,
) {
    with_totals(block, sums, |block, totals| {
        block.when(test, |block| {
            for (index, &total) in totals.iter().enumerate() {
                written.store(block, place + index, total);
            }
        });
    });
}

/// Every workgroup adds up its share of each tensor.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Squares {
    width: usize,
}

impl Kernel for Squares {
    const NAME: &str = "descent_squares";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let (written, tensors) = arguments.buffers.split_last().expect("it has buffers");
        let (&[place, groups], lengths) =
            arguments.wholes.split_first_chunk().expect("it has both");
        let sums = SCALES.map(|_| block.variable(true, self.width));
        let first = block.group() * THREADS + block.thread();
        for (tensor, &vectors) in tensors.iter().zip(lengths) {
            block.repeat([first, vectors, groups * THREADS], |block, index| {
                add_squares(block, &sums, tensor.load(block, index));
            });
        }
        let (is_needed, place) = (
            block.group().is_before(groups),
            place + block.group() * SUMS,
        );
        store_totals(block, &sums, is_needed, written.as_ref(), place);
    }
}

/// One launch that adds up the squares of several tensors together.
pub(crate) struct Pool {
    /// Indices of tensors of one type, whose sizes are multiples of `width`.
    pub members: Vec<usize>,
    pub width: usize,
    /// The tensors that the kernel is compiled for.
    pub slots: usize,
    pub groups: usize,
}

impl Pool {
    /// Writes the sums of each workgroup to `sums`, from `place` on.
    pub fn launch(&self, all: &[CubeTensor], sums: &CubeTensor, place: usize) {
        let mut launch = Launch::new();
        launch.wholes([place, self.groups]);
        for tensor in self.members.iter().map(|&index| &all[index]) {
            launch.buffer(tensor, self.width, false);
            launch.wholes([tensor.meta.num_elements() / self.width]);
        }
        let like = std::slice::from_ref(&all[self.members[0]]);
        for tensor in stand_ins(like, self.slots - self.members.len()) {
            launch.buffer(&tensor, self.width, false);
            launch.wholes([0]);
        }
        launch.buffer(sums, 1, true);
        launch.run(Squares { width: self.width }, &sums.client, self.groups);
    }
}

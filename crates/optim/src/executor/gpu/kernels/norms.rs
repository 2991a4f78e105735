//! Sums of squares, in an order that depends only on the size of the tensor.
//!
//! A second try would need a read, so the squares are added up at three scales at once. One of the
//! three sums neither overflows nor underflows.

use burn::tensor::DType;
use burn_cubecl::tensor::CubeTensor;

use super::elements::Elements;
use super::empty;
use super::evaluate::clamp;
use super::slots::{Batch, Form, Slot, Tiling};
use crate::executor::codes::Word;
use crate::executor::gpu::shader::{Arguments, Block, Kernel, Launch, UNITS, Value, Variable};
use crate::executor::squares::{F32_LEAST, F32_STRETCH};
use crate::rule::largest_scale;

/// The sums that a workgroup writes for a norm: of the values as they are, shrunk and stretched.
pub(crate) const SUMS: usize = 3;

const SCALES: [f64; SUMS] = [1.0, 1.0 / F32_STRETCH, F32_STRETCH];

/// The vectors that a unit adds up, unless that would need too many workgroups.
const TURNS: usize = 32;

const MOST_GROUPS: usize = 2048;

/// The workgroups that measure a tensor of so many elements.
pub(crate) fn measuring_groups(tiling: Tiling, len: usize) -> usize {
    (tiling.units(len) * tiling.planes)
        .div_ceil(UNITS * TURNS)
        .min(MOST_GROUPS)
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Measure(Form);

impl Kernel for Measure {
    const NAME: &str = "descent_measure";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let (slot, tiling) = (Slot::new(&self.0, block, arguments), self.0.tiling);
        let measured = Vec::from_iter(self.0.program.measured());
        let count = SUMS * measured.len();
        let sums = Vec::from_iter((0..count).map(|_| block.variable(true, tiling.width)));
        let is_needed = slot.group.is_before(slot.groups);
        let end = is_needed.choose(slot.units, block.whole(0));
        let first = slot.group * UNITS + block.unit();
        block.repeat([first, end, slot.groups * UNITS], |block, unit| {
            let elements = Elements::new(block, &slot, unit);
            for (plane, nodes) in elements.evaluate(&[]).iter().enumerate() {
                for (&node, sums) in measured.iter().zip(sums.chunks(SUMS)) {
                    let value = elements.within(plane, nodes[node]);
                    for (sum, scale) in sums.iter().zip(SCALES) {
                        let scaled = value.times(scale as f32);
                        sum.add(block, scaled.real_mul(scaled));
                    }
                }
            }
        });
        let written = arguments.buffers.last().expect("it has buffers");
        with_totals(block, &sums, |block, totals| {
            block.when(is_needed, |block| {
                for (index, &total) in totals.iter().enumerate() {
                    written.store(block, slot.norms + slot.group * count + index, total);
                }
            });
        });
    }
}

/// Adds up each of `sums` over its lanes and over the workgroup. The first unit then does the `rest`.
fn with_totals(
    block: Block<'_>,
    sums: &[Variable],
    rest: impl for<'a> FnOnce(Block<'a>, &[Value<'a>]),
) {
    let shared = block.shared(true, UNITS * sums.len());
    for (index, sum) in sums.iter().enumerate() {
        shared.store(
            block,
            block.unit() + index * UNITS,
            sum.get(block).folded(Word::plus),
        );
    }
    block.barrier();
    block.when(block.unit().is(block.whole(0)), |block| {
        let totals = Vec::from_iter(sums.iter().map(|_| block.variable(true, 1)));
        block.repeat(
            [0, UNITS as u32, 1].map(|bound| block.whole(bound)),
            |block, unit| {
                for (index, total) in totals.iter().enumerate() {
                    total.add(block, shared.load(block, unit + index * UNITS));
                }
            },
        );
        rest(
            block,
            &Vec::from_iter(totals.iter().map(|total| total.get(block))),
        );
    });
}

/// Writes the sums of each workgroup to `sums`. Those of an item start at its entry in `places`.
pub(crate) fn measure(batch: &Batch<'_>, sums: &CubeTensor, places: &[usize]) {
    let plan = (batch.items.iter().zip(places))
        .map(|(item, &place)| [measuring_groups(batch.tiling, item.len), place]);
    let (mut launch, groups) = batch.bind(false, plan);
    launch.buffer(sums, 1, true);
    launch.run(Measure(batch.form()), &sums.client, groups);
}

/// A workgroup for each tensor turns its sums into the scale and the length of each norm, in place.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Finish {
    norms: usize,
}

impl Kernel for Finish {
    const NAME: &str = "descent_finish_norms";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let (buffer, count) = (&arguments.buffers[0], SUMS * self.norms);
        let [start, end] = [0, 1].map(|next| {
            let bounds = (0..).zip(&arguments.wholes[next..]);
            bounds.fold(block.whole(0), |own, (slot, &bound)| {
                block.group().is(block.whole(slot)).choose(bound, own)
            })
        });
        let sums = Vec::from_iter((0..count).map(|_| block.variable(true, 1)));
        let step = block.whole((UNITS * count) as u32);
        block.repeat([start + block.unit() * count, end, step], |block, place| {
            for (index, sum) in sums.iter().enumerate() {
                sum.add(block, buffer.load(block, place + index));
            }
        });
        with_totals(block, &sums, |block, totals| {
            block.when(start.is_before(end), |block| {
                let parts = totals.as_chunks().0.iter().flat_map(|&sums| in_parts(sums));
                for (index, part) in parts.enumerate() {
                    buffer.store(block, start + index, part);
                }
            });
        });
    }
}

/// A power of two that brings the norm near 1, and the norm times that.
fn in_parts<'a>(sums: [Value<'a>; SUMS]) -> [Value<'a>; 2] {
    let real = |value: f64| sums[0].block.real(value as f32);
    let (is_huge, is_tiny) = (
        sums[0].is(real(f64::INFINITY)),
        sums[0].is_less(real(F32_LEAST)),
    );
    let usable = |[plain, shrunk, stretched]: [Value<'a>; SUMS]| {
        is_huge.choose(shrunk, is_tiny.choose(stretched, plain))
    };
    let root = usable(sums).root();
    let power_of_two = real(1.0).real_div(root) & real(f64::INFINITY);
    let bound = largest_scale(f32::MAX.into());
    let scale = usable(SCALES.map(real)).real_mul(power_of_two);
    let scale = clamp(scale, real(bound.recip()), real(bound));
    let rest = scale.real_mul(usable(SCALES.map(|scale| real(scale.recip()))));
    [scale, root.real_mul(rest)]
}

impl Batch<'_> {
    /// Where the sums of each slot begin, if the first do at `start`, and where the last end.
    pub fn places_of_sums(&self, start: usize) -> Vec<usize> {
        let (count, mut places) = (SUMS * self.call.program.measured().count(), vec![start]);
        for slot in 0..self.tiling.slots {
            let groups =
                (self.items.get(slot)).map_or(0, |item| measuring_groups(self.tiling, item.len));
            places.push(places[slot] + groups * count);
        }
        places
    }
}

/// The norms that the batch's program takes, and where those of each item are.
pub(super) fn answers(batch: &Batch<'_>) -> (CubeTensor, Vec<usize>) {
    let (norms, places) = (
        batch.call.program.measured().count(),
        batch.places_of_sums(0),
    );
    let sums = empty(batch.any(), [places[batch.tiling.slots]], DType::F32);
    measure(batch, &sums, &places);

    let mut launch = Launch::new();
    launch.buffer(&sums, 1, true);
    launch.wholes(places.iter().copied());
    launch.run(Finish { norms }, &sums.client, batch.items.len());
    (sums, places)
}

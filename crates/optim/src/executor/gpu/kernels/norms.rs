//! The norms that a rule takes. They stay on the device.

use burn::tensor::DType;
use burn_cubecl::tensor::CubeTensor;

use super::elements::Elements;
use super::evaluate::clamp;
use super::slots::{Item, empty};
use super::squares::{SCALES, SUMS, add_squares, adding_groups, store_totals, with_totals};
use super::tiling::{Batch, Form, Tile};
use crate::executor::gpu::shader::{Arguments, Block, Kernel, Launch, THREADS, Value};
use crate::executor::squares::F32_LEAST;
use crate::rule::largest_scale;

/// Each workgroup writes the sums of squares of its share of one tensor.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Measure(Form);

impl Kernel for Measure {
    const NAME: &str = "descent_measure";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let tile = Tile::new(&self.0, block, arguments);
        let slot = &tile.slot;
        let measured = Vec::from_iter(self.0.program.measured());
        let count = SUMS * measured.len();
        let sums = Vec::from_iter((0..count).map(|_| block.variable(true, 1)));
        block.repeat(
            [slot.thread, tile.threads, slot.groups * THREADS],
            |block, thread| {
                let elements = Elements::new(block, &tile, thread);
                for (plane, nodes) in elements.evaluate(&[]).iter().enumerate() {
                    for (&node, sums) in measured.iter().zip(sums.chunks(SUMS)) {
                        add_squares(block, sums, elements.within(plane, nodes[node]));
                    }
                }
            },
        );
        let place = tile.norms + slot.group * count;
        store_totals(
            block,
            &sums,
            slot.group.is_before(slot.groups),
            slot.shared_buffer(),
            place,
        );
    }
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
        let step = block.whole((THREADS * count) as u32);
        block.repeat(
            [start + block.thread() * count, end, step],
            |block, place| {
                for (index, sum) in sums.iter().enumerate() {
                    sum.add(block, buffer.load(block, place + index));
                }
            },
        );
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
    let (is_huge, is_tiny) = (sums[0].is_infinite(), sums[0].is_less(real(F32_LEAST)));
    let usable = |[plain, shrunk, stretched]: [Value<'a>; SUMS]| {
        is_huge.choose(shrunk, is_tiny.choose(stretched, plain))
    };
    let root = usable(sums).root();
    // The largest below 1/root, from the bits of its exponent.
    let power_of_two = (real(2_f64.powi(127)) - root) & real(f64::INFINITY);
    let bound = largest_scale(f32::MAX.into());
    let scale = usable(SCALES.map(real)).real_mul(power_of_two);
    let scale = clamp(scale, real(bound.recip()), real(bound));
    let rest = scale.real_mul(usable(SCALES.map(|scale| real(scale.recip()))));
    [scale, root.opaque().real_mul(rest.opaque())]
}

/// The norms that the batch's program takes, and where those of each item are.
pub(super) fn answers(batch: &Batch<'_>) -> (CubeTensor, Vec<usize>) {
    let (norms, tiling) = (batch.call.program.measured().count(), batch.tiling);
    let groups = |item: &Item| adding_groups(tiling.threads(item.len) * tiling.planes);
    let mut places = vec![0];
    for slot in 0..tiling.slots {
        places.push(places[slot] + batch.items.get(slot).map_or(0, groups) * SUMS * norms);
    }
    let sums = empty(
        &batch.items[0].tensors[0],
        [places[tiling.slots]],
        DType::F32,
    );

    let plan = (batch.items.iter().zip(&places)).map(|(item, &place)| [groups(item), place]);
    let (mut launch, form, groups) = batch.bind(false, plan);
    launch.buffer(&sums, 1, true);
    launch.run(Measure(form), groups);

    let mut launch = Launch::default();
    launch.buffer(&sums, 1, true);
    launch.wholes(places.iter().copied());
    launch.run(Finish { norms }, batch.items.len());
    (sums, places)
}

//! How the kernels of a program go through the tensors of a launch.

use std::sync::Arc;

use super::slots::{Item, Member, Slot, Slots, bind};
use crate::executor::gpu::layout::Walk;
use crate::executor::gpu::program::{Call, Program, Storage};
use crate::executor::gpu::shader::{
    Arguments, Binding, Block, Launch, Test, Value, WIDE, width_for,
};
use crate::state::BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tiling {
    pub slots: usize,
    /// The lanes of a vector.
    pub width: usize,
    /// The vectors that a thread takes. With packed state they lie a quarter of a block apart, as the
    /// bytes of a word do.
    pub planes: usize,
    /// For the first two tensors. It changes no order of a sum, and so no result.
    pub walk: Walk,
}

impl Tiling {
    pub fn new(program: &Program, item: &Item, slots: usize, is_software: bool) -> Self {
        let has_rows = program.has(|storage| storage == Storage::OfRow);
        let planes = if program.is_packed() { 4 } else { 1 };
        // A thread holds all its planes in registers, and a GPU runs the fewer threads the more registers each
        // takes. A driver in software only pays for each thread.
        let widest = match planes {
            _ if is_software => WIDE,
            1 => WIDE,
            _ if program.residue.is_none() && program.measured().next().is_none() => 2,
            _ => 1,
        };
        let width = width_for(if has_rows { item.sides[1] } else { item.len }).min(widest);
        let [first, second] = item.layouts.each_ref().map(|layout| layout.walk(width));
        Self {
            slots,
            width,
            planes,
            walk: first.max(second),
        }
    }

    /// The threads that cover so many elements.
    pub fn threads(self, len: usize) -> usize {
        match self.planes {
            1 => len / self.width,
            _ => len.div_ceil(BLOCK) * self.threads_of_a_block(),
        }
    }

    pub fn threads_of_a_block(self) -> usize {
        BLOCK / self.planes / self.width
    }

    /// Those of the first two tensors. The first is rows.
    fn axes(self) -> [usize; 2] {
        [self.walk.min(Walk::Padded), self.walk].map(Walk::axes)
    }
}

/// The tensors of one launch.
pub(super) struct Batch<'a> {
    pub call: &'a Call,
    pub tiling: Tiling,
    pub items: &'a [Item],
}

/// What tells the kernels of batches apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Form {
    pub program: Arc<Program>,
    pub tiling: Tiling,
    slots: Slots,
}

impl Batch<'_> {
    /// Binds the tensors and their numbers, and counts the workgroups. `plan` has those of each item,
    /// and the place of its norms.
    pub fn bind(
        &self,
        writes: bool,
        plan: impl Iterator<Item = [usize; 2]>,
    ) -> (Launch, Form, usize) {
        let (program, tiling) = (self.call.program.clone(), self.tiling);
        let member = |(item, [groups, norms]): (&Item, [usize; 2])| {
            let ports = (program.ports.iter())
                .flat_map(|port| (0..port.storage.tensors()).map(move |part| (port, part)));
            let buffers =
                ports
                    .zip(&item.tensors)
                    .enumerate()
                    .map(|(index, ((port, part), tensor))| {
                        let width = match index {
                            ..2 => tiling.walk.bound_width(tiling.width),
                            // A value for each block, or for each row.
                            _ if part > 0 || port.storage == Storage::OfRow => 1,
                            _ => tiling.width,
                        };
                        Binding::new(tensor, width, writes && port.result.is_some())
                    });
            let ([rows, columns], is_swapped) = (item.sides, usize::from(item.is_swapped));
            let mut fields = vec![
                tiling.threads(item.len),
                item.len,
                rows,
                columns,
                is_swapped,
                norms,
            ];
            fields.extend(
                (item.layouts.iter().zip(tiling.axes()))
                    .flat_map(|(layout, axes)| layout.fields(axes)),
            );
            Member {
                groups,
                buffers: buffers.collect(),
                fields,
            }
        };
        let (mut launch, slots, groups) = bind(
            tiling.slots,
            self.items.iter().zip(plan).map(member).collect(),
        );
        launch.wholes(self.call.dithers.iter().copied());
        launch.reals.extend(&self.call.constants);
        (
            launch,
            Form {
                program,
                tiling,
                slots,
            },
            groups,
        )
    }
}

/// The item that a workgroup works on, as its kernel sees it.
pub(super) struct Tile<'a> {
    pub form: &'a Form,
    pub slot: Slot<'a>,
    pub threads: Value<'a>,
    pub len: Value<'a>,
    pub rows: Value<'a>,
    pub columns: Value<'a>,
    pub is_swapped: Test<'a>,
    /// Where its norms are, in their buffer.
    pub norms: Value<'a>,
    pub layouts: [Vec<Value<'a>>; 2],
    pub constants: &'a [Value<'a>],
}

impl<'a> Tile<'a> {
    pub fn new(form: &'a Form, block: Block<'a>, arguments: &'a Arguments<'a>) -> Self {
        let slot = Slot::new(form.slots, block, arguments);
        let (&[threads, len, rows, columns, is_swapped, norms], layouts) =
            slot.fields.split_first_chunk().expect("they were bound");
        let layouts = <[_; 2]>::from(layouts.split_at(2 * form.tiling.axes()[0])).map(Vec::from);
        Self {
            form,
            slot,
            threads,
            len,
            rows,
            columns,
            is_swapped: is_swapped.is(block.whole(1)),
            norms,
            layouts,
            constants: &arguments.reals,
        }
    }
}

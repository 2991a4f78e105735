//! Several tensors in one launch. Each has a slot of bindings, and a run of the workgroups.
//!
//! A kernel is the same for every batch: slots that are not needed get stand-ins. So no compiler can
//! round a tensor's update differently because of what else is in its launch.

use std::sync::Arc;

use burn_cubecl::tensor::CubeTensor;

use crate::executor::gpu::program::{Call, Program, Storage};
use crate::executor::gpu::shader::{
    Arguments, Block, Launch, Memory, Test, Value, WIDE, width_for,
};
use crate::state::BLOCK;

/// One tensor's part in a launch.
pub(crate) struct Item {
    /// Those of the program's ports. Each lies in memory without gaps.
    pub tensors: Vec<CubeTensor>,
    pub len: usize,
    /// The rows and the columns of its matrices, for a program that needs them.
    pub sides: [usize; 2],
    pub is_swapped: bool,
}

/// How a kernel goes through its tensors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tiling {
    pub slots: usize,
    /// The lanes of a vector.
    pub width: usize,
    /// The vectors that a thread takes. With packed state they lie a quarter of a block apart, as the
    /// bytes of a word do.
    pub planes: usize,
}

impl Tiling {
    pub fn new(program: &Program, len: usize, columns: usize, slots: usize) -> Self {
        let has_rows = program.has(|storage| storage == Storage::OfRow);
        Self {
            slots,
            width: width_for(if has_rows { columns } else { len }),
            planes: if program.is_packed() { 4 } else { 1 },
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
}

/// The tensors of one launch.
pub(crate) struct Batch<'a> {
    pub call: &'a Call,
    pub tiling: Tiling,
    pub items: &'a [Item],
}

/// What tells the kernels of batches apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Form {
    pub program: Arc<Program>,
    pub tiling: Tiling,
}

/// The numbers that a launch has for each slot.
const FIELDS: usize = 8;

impl Batch<'_> {
    pub(super) fn form(&self) -> Form {
        let (program, tiling) = (self.call.program.clone(), self.tiling);
        Form { program, tiling }
    }

    pub(super) fn any(&self) -> &CubeTensor {
        &self.items[0].tensors[0]
    }

    /// Binds the tensors and their numbers, and counts the workgroups. `plan` has those of each item,
    /// and the place of its norms.
    pub(super) fn bind(
        &self,
        writes: bool,
        plan: impl Iterator<Item = [usize; 2]>,
    ) -> (Launch, usize) {
        let (program, mut launch, mut first) = (&self.call.program, Launch::new(), 0);
        let mut bind = |tensors: &[CubeTensor], fields: [usize; FIELDS]| {
            let mut tensors = tensors.iter();
            for port in &program.ports {
                for (index, tensor) in tensors.by_ref().take(port.storage.tensors()).enumerate() {
                    let is_scalar = index > 0 || port.storage == Storage::OfRow;
                    let width = if is_scalar { 1 } else { self.tiling.width };
                    launch.buffer(tensor, width, writes && port.result.is_some());
                }
            }
            launch.wholes(fields);
        };
        for (item, [groups, norms]) in self.items.iter().zip(plan) {
            let (threads, [rows, columns]) = (self.tiling.threads(item.len), item.sides);
            let is_swapped = usize::from(item.is_swapped);
            bind(
                &item.tensors,
                [
                    first, groups, threads, item.len, rows, columns, is_swapped, norms,
                ],
            );
            first += groups;
        }
        let spare = self.tiling.slots - self.items.len();
        for tensors in stand_ins(&self.items[0].tensors, spare).chunks(self.items[0].tensors.len())
        {
            bind(tensors, [first, 0, 0, WIDE, 1, 1, 0, 0]);
        }
        launch.wholes(self.call.dithers.iter().copied());
        launch.reals(&self.call.constants);
        (launch, first)
    }
}

/// Tensors of the types of `like`, so many `times` over. They share one allocation, which takes a while,
/// but no bytes, because WebGPU refuses bindings that overlap.
pub(super) fn stand_ins(like: &[CubeTensor], times: usize) -> Vec<CubeTensor> {
    if times == 0 {
        return Vec::new();
    }
    let (count, client) = (like.len() * times, &like[0].client);
    let bytes = (client.properties().memory.alignment as usize).max(size_of::<[f32; WIDE]>());
    let all = client.empty(count * bytes);
    let part = |(index, like): (usize, &CubeTensor)| {
        let [before, after] = [index, count - 1 - index].map(|parts| (parts * bytes) as u64);
        let handle = all.clone().offset_start(before).offset_end(after);
        CubeTensor::new_contiguous(
            client.clone(),
            like.device.clone(),
            [WIDE].into(),
            handle,
            like.dtype,
        )
    };
    like.iter()
        .cycle()
        .take(count)
        .enumerate()
        .map(part)
        .collect()
}

/// The slot that a workgroup belongs to.
pub(super) struct Slot<'a> {
    pub form: &'a Form,
    index: Value<'a>,
    /// The buffers of all slots.
    buffers: &'a [Box<dyn Memory>],
    /// The index of this workgroup among the `groups` of its tensor. The launch may have more.
    pub group: Value<'a>,
    pub groups: Value<'a>,
    pub threads: Value<'a>,
    pub len: Value<'a>,
    pub rows: Value<'a>,
    pub columns: Value<'a>,
    pub is_swapped: Test<'a>,
    /// Where its norms are, in their buffer.
    pub norms: Value<'a>,
    pub dithers: &'a [Value<'a>],
    pub constants: &'a [Value<'a>],
}

impl<'a> Slot<'a> {
    pub fn new(form: &'a Form, block: Block<'a>, arguments: &'a Arguments<'a>) -> Self {
        let (slots, group) = (form.tiling.slots, block.group());
        let (fields, dithers) = arguments.wholes.split_at(slots * FIELDS);
        let fields = fields.as_chunks::<FIELDS>().0;
        let (mut index, mut own) = (block.whole(0), fields[0]);
        for (slot, next) in (1..).zip(&fields[1..]) {
            let is_earlier = group.is_before(next[0]);
            index = is_earlier.choose(index, block.whole(slot));
            own = std::array::from_fn(|field| is_earlier.choose(own[field], next[field]));
        }
        let [
            first,
            groups,
            threads,
            len,
            rows,
            columns,
            is_swapped,
            norms,
        ] = own;
        Self {
            form,
            index,
            buffers: &arguments.buffers[..slots * form.program.tensors().count()],
            group: group - first,
            groups,
            threads,
            len,
            rows,
            columns,
            is_swapped: is_swapped.is(block.whole(1)),
            norms,
            dithers,
            constants: &arguments.reals,
        }
    }

    /// Runs `access` on the buffers of this slot, if `test` holds. A kernel cannot choose a binding
    /// at run time, so it gets a branch for each.
    pub fn with_buffers(
        &self,
        block: Block<'_>,
        test: Test<'_>,
        access: impl Fn(Block<'_>, &[Box<dyn Memory>]),
    ) {
        let of_slots = self
            .buffers
            .chunks(self.buffers.len() / self.form.tiling.slots);
        for (slot, buffers) in (0..).zip(of_slots) {
            let is_own = self.index.is(block.whole(slot));
            block.when(test.and(is_own), |block| access(block, buffers));
        }
    }
}

//! Several tensors in one launch. Each has a slot of bindings, and a run of the workgroups.
//!
//! A kernel is the same for every batch: slots that are not needed get placeholders. So no compiler can
//! round a tensor's update differently because of what else is in its launch.

use burn::tensor::{DType, Shape};
use burn_cubecl::tensor::CubeTensor;

use crate::executor::gpu::layout::Layout;
use crate::executor::gpu::shader::{
    Arguments, Binding, Block, Launch, Memory, THREADS, Value, WIDE,
};

/// One parameter's part in some launches.
pub(crate) struct Item {
    pub tensors: Vec<CubeTensor>,
    /// Those of the first two tensors. The others are dense.
    pub layouts: [Layout; 2],
    pub len: usize,
    /// The rows and the columns of its matrices, for a kernel that needs them.
    pub sides: [usize; 2],
    /// Whether the first two tensors have changed places.
    pub is_swapped: bool,
}

/// What a launch has for one slot.
#[derive(Clone)]
pub(super) struct Member {
    pub groups: usize,
    pub buffers: Vec<Binding>,
    pub fields: Vec<usize>,
}

/// The slots of a kernel, and the buffers and the fields of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Slots {
    count: usize,
    buffers: usize,
    fields: usize,
}

/// A launch with `count` slots for at most as many `members`, and its workgroups. What all share is bound after this.
pub(super) fn bind(count: usize, mut members: Vec<Member>) -> (Launch, Slots, usize) {
    while members.len() < count {
        let like = &members[0];
        members.push(Member {
            groups: 0,
            buffers: like.buffers.iter().map(placeholder).collect(),
            fields: like.fields.clone(),
        });
    }
    let slots = Slots {
        count,
        buffers: members[0].buffers.len(),
        fields: members[0].fields.len(),
    };
    let (mut launch, mut first) = (Launch::default(), 0);
    for member in members {
        launch.buffers.extend(member.buffers);
        launch.wholes([first, member.groups].into_iter().chain(member.fields));
        first += member.groups;
    }
    (launch, slots, first)
}

/// A browser refuses a buffer that is bound both to be read and to be written, even in other ranges. So one that is
/// written gets an allocation of its own.
pub(super) fn placeholder(like: &Binding) -> Binding {
    if !like.is_written {
        return like.clone();
    }
    let tensor = empty(&like.tensor, [WIDE], like.tensor.dtype);
    Binding { tensor, ..*like }
}

/// A new tensor on the device of `any`, with no gaps and no values yet.
pub(crate) fn empty(any: &CubeTensor, shape: impl Into<Shape>, dtype: DType) -> CubeTensor {
    let shape = shape.into();
    let handle = any.client.empty(shape.num_elements() * dtype.size());
    CubeTensor::new_contiguous(any.client.clone(), any.device.clone(), shape, handle, dtype)
}

/// The slot that a workgroup belongs to.
pub(super) struct Slot<'a> {
    slots: Slots,
    arguments: &'a Arguments<'a>,
    index: Value<'a>,
    /// The index of this workgroup among the `groups` of its member. The launch may have more.
    pub group: Value<'a>,
    pub groups: Value<'a>,
    /// The index of this thread among those of its member, or the largest number if it has none.
    pub thread: Value<'a>,
    pub fields: Vec<Value<'a>>,
    /// The whole numbers that all slots share.
    pub wholes: &'a [Value<'a>],
}

impl<'a> Slot<'a> {
    pub fn new(slots: Slots, block: Block<'a>, arguments: &'a Arguments<'a>) -> Self {
        let (own, wholes) = arguments.wholes.split_at(slots.count * (2 + slots.fields));
        let (own, group) = (Vec::from_iter(own.chunks(2 + slots.fields)), block.group());
        let index = (1..)
            .zip(&own[1..])
            .fold(block.whole(0), |earlier, (slot, next)| {
                group.is_before(next[0]).choose(earlier, block.whole(slot))
            });
        let variables = Vec::from_iter(own[0].iter().map(|_| block.variable(false, 1)));
        block.switch(index, slots.count, |block, slot| {
            (variables.iter().zip(own[slot]))
                .for_each(|(variable, &value)| variable.set(block, value));
        });
        let mut values = Vec::from_iter(variables.iter().map(|variable| variable.get(block)));
        let (fields, group, groups) = (values.split_off(2), group - values[0], values[1]);
        let thread = group
            .is_before(groups)
            .choose(group * THREADS + block.thread(), block.whole(u32::MAX));
        Self {
            slots,
            arguments,
            index,
            group,
            groups,
            thread,
            fields,
            wholes,
        }
    }

    /// Runs `access` on the buffers of this slot. A kernel cannot choose a binding at run time, so it gets a branch
    /// for each. The branches exclude one another, so a compiler gives them all the same registers.
    pub fn with_buffers(&self, block: Block<'_>, access: impl Fn(Block<'_>, &[Box<dyn Memory>])) {
        let Slots { count, buffers, .. } = self.slots;
        block.switch(self.index, count, |block, slot| {
            access(block, &self.arguments.buffers[slot * buffers..][..buffers]);
        });
    }

    /// The buffer that all slots share.
    pub fn shared_buffer(&self) -> &'a dyn Memory {
        self.arguments.buffers[self.slots.count * self.slots.buffers].as_ref()
    }
}

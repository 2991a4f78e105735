//! The elements that one thread takes: reads them, evaluates the program, and writes them back.

use burn::tensor::DType;

use super::evaluate::evaluate;
use super::packing::{pack, unpack};
use super::tiling::Tile;
use crate::executor::codes::{Word, residue};
use crate::executor::gpu::program::Storage;
use crate::executor::gpu::shader::{Block, Memory, Test, Value, Variable};
use crate::executor::levels::PACKED_RESIDUE_SHARE;
use crate::state::{BLOCK, Code};

pub(super) struct Elements<'a> {
    block: Block<'a>,
    tile: &'a Tile<'a>,
    /// The thread's index in its tensor.
    thread: Value<'a>,
    is_active: Test<'a>,
    /// The first element of each plane.
    starts: Vec<Value<'a>>,
}

/// One read or write of a buffer.
struct Access<'a> {
    /// Among those of a slot.
    buffer: usize,
    index: Value<'a>,
    is_real: bool,
    width: usize,
    /// For a write, what must hold besides that the thread is active.
    test: Option<Test<'a>>,
}

impl<'a> Elements<'a> {
    pub fn new(block: Block<'a>, tile: &'a Tile<'a>, thread: Value<'a>) -> Self {
        let tiling = tile.form.tiling;
        let first = match (tiling.planes, tiling.threads_of_a_block()) {
            (1, _) => thread * tiling.width,
            (_, threads) => thread / threads * BLOCK + thread % threads * tiling.width,
        };
        let starts = (0..tiling.planes).map(|plane| first + plane * BLOCK / tiling.planes);
        Self {
            block,
            tile,
            thread,
            is_active: thread.is_before(tile.threads),
            starts: starts.collect(),
        }
    }

    /// `value`, or zero if its plane lies beyond the tensor's end, as in the last block.
    pub fn within(&self, plane: usize, value: Value<'a>) -> Value<'a> {
        let is_within = self.starts[plane].is_before(self.tile.len);
        is_within.choose(value, self.block.real(0.0))
    }

    /// The value of every node, in each plane.
    pub fn evaluate(&self, norms: &[Value<'a>]) -> Vec<Vec<Value<'a>>> {
        let (program, ports) = (&self.tile.form.program, self.read());
        let of_plane = |plane: usize| {
            let mut values = Vec::from_iter(ports.iter().map(|planes| planes[plane]));
            if program.may_swap {
                let (is_swapped, [a, b]) = (self.tile.is_swapped, [values[0], values[1]]);
                (values[0], values[1]) = (is_swapped.choose(b, a), is_swapped.choose(a, b));
            }
            if let Some(port) = program.residue {
                let share = match program.ports[port].storage {
                    Storage::Packed(_) => PACKED_RESIDUE_SHARE as f32,
                    _ => 1.0,
                };
                let tested = rounded(
                    residue::tested(values[0], values[port], share),
                    program.ports[0].storage,
                );
                values[0] = residue::joined(values[0], values[port], tested).opaque();
            }
            let input = |node| {
                let port = program
                    .ports
                    .iter()
                    .position(|port| port.input == Some(node));
                port.map(|port| values[port])
            };
            evaluate(
                self.block,
                &program.nodes,
                self.tile.constants,
                input,
                norms.iter().copied(),
            )
        };
        (0..self.starts.len()).map(of_plane).collect()
    }

    /// Stores the results among the values of the `nodes`. Every thread of the workgroup must get here.
    pub fn write(&self, nodes: &[Vec<Value<'a>>]) {
        let (program, tiling) = (&self.tile.form.program, self.tile.form.tiling);
        let (mut writes, mut dithers) = (Vec::new(), self.tile.slot.wholes.iter());
        for (index, (port, accesses)) in program.ports.iter().zip(self.accesses()).enumerate() {
            let Some(result) = port.result else { continue };
            let of_plane = |plane: usize| match nodes[plane][result].spread(tiling.width) {
                x if program.residue == Some(index) => {
                    residue::left_over(x, rounded(x, program.ports[0].storage))
                }
                value => rounded(value, port.storage),
            };
            let mut values = Vec::from_iter((0..tiling.planes).map(of_plane));
            if let Storage::Packed(code) = port.storage {
                let planes = std::array::from_fn(|plane| self.within(plane, values[plane]));
                let dither = *dithers.next().expect("each packed port has one");
                values = pack(planes, code, self.starts[0], dither, tiling);
            }
            writes.extend(accesses.into_iter().zip(values));
        }
        self.with_buffers(|block, buffers| {
            for (access, value) in &writes {
                let store =
                    |block: Block<'_>| buffers[access.buffer].store(block, access.index, *value);
                match access.test {
                    Some(test) => block.when(test, store),
                    None => store(block),
                }
            }
        });
    }

    /// Those of its slot, if the thread has elements.
    fn with_buffers(&self, access: impl Fn(Block<'_>, &[Box<dyn Memory>])) {
        (self.block).when(self.is_active, |block| {
            self.tile.slot.with_buffers(block, access)
        });
    }

    /// The values of each port, in each plane.
    fn read(&self) -> Vec<Vec<Value<'a>>> {
        let (block, accesses) = (self.block, self.accesses());
        let variable = |access: &Access<'_>| block.variable(access.is_real, access.width);
        let variables: Vec<Vec<Variable>> = (accesses.iter())
            .map(|accesses| accesses.iter().map(variable).collect())
            .collect();
        self.with_buffers(|block, buffers| {
            for (access, variable) in accesses.iter().flatten().zip(variables.iter().flatten()) {
                variable.set(block, buffers[access.buffer].load(block, access.index));
            }
        });
        let ports = self.tile.form.program.ports.iter().zip(variables);
        let decoded = ports.map(|(port, variables)| {
            let stored = Vec::from_iter(variables.iter().map(|variable| variable.get(block)));
            match port.storage {
                Storage::Packed(code) => unpack(&stored, code).to_vec(),
                Storage::Diagonal => self
                    .starts
                    .iter()
                    .map(|&start| self.diagonal(start))
                    .collect(),
                _ => stored,
            }
        });
        decoded.collect()
    }

    /// Those of each port.
    fn accesses(&self) -> Vec<Vec<Access<'a>>> {
        let (tile, tiling, mut next) = (self.tile, self.tile.form.tiling, 0);
        let (width, threads) = (tiling.width, tiling.threads_of_a_block());
        let (block, place) = (self.thread / threads, self.thread % threads);
        let of_port = |storage: Storage| {
            let buffer = next;
            next += storage.tensors();
            let words = |index| Access {
                buffer,
                index,
                is_real: false,
                width,
                test: None,
            };
            let floats = |&start: &Value<'a>| {
                // The last block may reach beyond the tensor's end.
                let (test, start) = match tiling.planes {
                    1 => (None, start),
                    _ => (
                        Some(start.is_before(tile.len)),
                        start.unsigned_min(tile.len - width),
                    ),
                };
                let (index, width) = match storage {
                    Storage::OfRow => (start / tile.columns, 1),
                    Storage::OfColumn => {
                        let matrix = start / (tile.rows * tile.columns);
                        (
                            (matrix * tile.columns + start % tile.columns) / width,
                            width,
                        )
                    }
                    _ => match tile.layouts.get(buffer) {
                        Some(layout) => (tiling.walk.index(start, width, layout), width),
                        None => (start / width, width),
                    },
                };
                Access {
                    buffer,
                    index,
                    is_real: true,
                    width,
                    test,
                }
            };
            match storage {
                Storage::Diagonal => Vec::new(),
                Storage::Packed(Code::Bf16) => {
                    Vec::from([0, 1].map(|half| words((block * 2 + half) * threads + place)))
                }
                Storage::Packed(_) => {
                    let test = Some(place.is(self.block.whole(0)));
                    let scale = Access {
                        buffer: buffer + 1,
                        index: block,
                        is_real: true,
                        width: 1,
                        test,
                    };
                    vec![words(self.thread), scale]
                }
                _ => self.starts.iter().map(floats).collect(),
            }
        };
        tile.form
            .program
            .ports
            .iter()
            .map(|port| port.storage)
            .map(of_port)
            .collect()
    }

    fn diagonal(&self, start: Value<'a>) -> Value<'a> {
        let offset = start.counted(self.tile.form.tiling.width) % (self.tile.columns + 1);
        (offset.is(start.splat(0))).choose(self.block.real(1.0), self.block.real(0.0))
    }
}

/// `value` as it is stored, so that the device's own cast has nothing left to round.
fn rounded(value: Value<'_>, storage: Storage) -> Value<'_> {
    match storage {
        Storage::Floats(DType::F16) => residue::nearest_f16(value),
        Storage::Floats(DType::BF16) => residue::nearest_bf16(value),
        _ => value,
    }
}

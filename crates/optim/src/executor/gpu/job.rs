//! A program on the tensors of one parameter.

use std::sync::Arc;

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;
use burn_cubecl::tensor::CubeTensor;

use super::kernels::{Item, Task, Tiling, empty};
use super::layout::Layout;
use super::program::{Call, Port, Program, Storage, stripped};
use super::{Gpu, batching, buffers, queue};
use crate::executor::trace::{Equation, Node};
use crate::state::cast;

impl Call {
    /// A program with neither a residue nor packed state.
    pub fn plain(nodes: &[Node], ports: Vec<Port>) -> Self {
        Self::new(nodes, ports, None, false)
    }

    pub fn new(nodes: &[Node], ports: Vec<Port>, residue: Option<usize>, may_swap: bool) -> Self {
        let mut constants = Vec::new();
        let nodes = stripped(nodes, &mut constants);
        Self {
            program: Arc::new(Program {
                nodes,
                ports,
                residue,
                may_swap,
            }),
            constants,
            dithers: Vec::new(),
        }
    }
}

impl Gpu {
    /// Runs `call` on the `tensors` of its ports, and returns those that it writes. If the last port has no
    /// tensor, it gets a new one.
    pub(super) fn launch(self, call: Call, tensors: Vec<DispatchTensor>) -> Vec<DispatchTensor> {
        let (program, shape) = (&call.program, tensors[0].shape());
        let sides = match &tensors[..] {
            [.., rows, columns] if program.has(|storage| storage == Storage::OfRow) => {
                [rows.shape()[1], columns.shape()[2]]
            }
            _ => shape.last_chunk().copied().unwrap_or([1, 1]),
        };
        let len = shape.num_elements();
        let slots = slots(len, self.room(program));

        let fresh = match program
            .tensors()
            .nth(tensors.len())
            .map(|port| port.storage)
        {
            Some(Storage::Floats(dtype)) => Some((shape, dtype)),
            _ => None,
        };
        let outlines = (tensors
            .iter()
            .map(|tensor| (tensor.shape(), tensor.dtype())))
        .chain(fresh.clone());
        let outlines = written(program, outlines).collect();
        let call = Arc::new(call);
        queue::submit(tensors, outlines, move |mut tensors| {
            if let Some((shape, dtype)) = &fresh {
                tensors.push(empty(&tensors[0], shape.clone(), *dtype));
            }
            let item = bound(&call.program, tensors, len, sides);
            let results = written(&call.program, item.tensors.iter())
                .cloned()
                .collect();
            let tiling = Tiling::new(&call.program, &item, slots, self.is_software);
            batching::launch(Task::Update(call.clone(), tiling), item);
            results
        })
    }

    /// An `equation` of one tensor, as `dtype`. It is in place if the tensor has that type.
    pub(in crate::executor) fn mapped(
        self,
        equation: &Equation,
        tensor: DispatchTensor,
        dtype: DType,
    ) -> DispatchTensor {
        let mut ports = vec![Port::read(&tensor, 0)];
        match tensor.dtype() == dtype {
            true => ports[0].result = Some(equation.result),
            false => ports.push(Port::fresh(dtype, equation.result)),
        }
        self.launch(Call::plain(&equation.nodes, ports), vec![tensor])
            .remove(0)
    }

    /// An `equation` of the exact parameter and of the gradient, in f32.
    pub(in crate::executor) fn of_param_and_grad(
        self,
        equation: &Equation,
        param: DispatchTensor,
        residue: Option<DispatchTensor>,
        grad: DispatchTensor,
    ) -> DispatchTensor {
        let mut tensors = vec![param, usable(grad)];
        let residue_port = residue.is_some().then_some(tensors.len());
        tensors.extend(residue);
        let mut ports = Vec::from_iter(
            tensors
                .iter()
                .zip(0..)
                .map(|(tensor, node)| Port::read(tensor, node)),
        );
        if let Some(port) = residue_port {
            ports[port].input = None;
        }
        ports.push(Port::fresh(DType::F32, equation.result));
        let call = Call::new(&equation.nodes, ports, residue_port, false);
        self.launch(call, tensors).remove(0)
    }
}

impl Port {
    pub fn read(tensor: &DispatchTensor, input: usize) -> Self {
        Self {
            storage: Storage::Floats(tensor.dtype()),
            input: Some(input),
            result: None,
        }
    }

    fn fresh(dtype: DType, result: usize) -> Self {
        Self {
            storage: Storage::Floats(dtype),
            input: None,
            result: Some(result),
        }
    }
}

/// A gradient in a type that the kernel reads.
pub(super) fn usable(grad: DispatchTensor) -> DispatchTensor {
    if super::takes(&grad) {
        grad
    } else {
        cast(grad, DType::F32)
    }
}

/// Those of the program's tensors that it writes.
fn written<T>(program: &Program, tensors: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    (program.tensors().zip(tensors)).filter_map(|(port, tensor)| port.result.map(|_| tensor))
}

/// The tensors as the kernel takes them. The first two keep their padding, and the second, which is only read
/// unless it takes the place of the first, keeps its order too.
fn bound(program: &Program, tensors: Vec<CubeTensor>, len: usize, sides: [usize; 2]) -> Item {
    // A tensor that is worked on alone need not line up with any other.
    let order = if tensors.len() == 1 {
        Layout::in_memory_order
    } else {
        Layout::of
    };
    let arranged = |(index, (tensor, port)): (usize, (CubeTensor, &Port))| match index {
        0 => buffers::in_rows(tensor, order),
        1 => buffers::readable(tensor, order),
        _ if port.result.is_some() => buffers::writable(tensor),
        _ => buffers::dense(tensor),
    };
    let mut tensors = Vec::from_iter(
        tensors
            .into_iter()
            .zip(program.tensors())
            .enumerate()
            .map(arranged),
    );
    let mut is_swapped = false;
    if program.ports[0].result.is_some() && !buffers::is_own(&tensors[0]) {
        // A parameter's layout decides which of Burn's kernels read it, so it takes no other from its gradient.
        is_swapped = program.may_swap
            && order(&tensors[0]) == order(&tensors[1])
            && buffers::is_own(&tensors[1]);
        match is_swapped {
            true => tensors.swap(0, 1),
            false => tensors[0] = buffers::in_rows(tensors[0].copy(), order),
        }
    }
    Item {
        layouts: [0, 1].map(|index| tensors.get(index).map(order).unwrap_or_default()),
        tensors,
        len,
        sides,
        is_swapped,
    }
}

/// Those of the kernel for a tensor of `len` elements. Without the fuser, every tensor goes alone.
pub(super) fn slots(len: usize, room: usize) -> usize {
    batching::slots(len, if queue::gathers() { room } else { 1 })
}

//! A trace as a kernel needs it: what stays the same from step to step, apart from its constants.

use std::sync::Arc;

use burn::tensor::DType;

use crate::executor::trace::{Node, Unary};
use crate::state::Code;

/// Where the values of an input come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Storage {
    Floats(DType),
    /// A tensor of words, and for an 8-bit code one of scales after it.
    Packed(Code),
    /// A tensor with a value for each row of each matrix.
    OfRow,
    OfColumn,
    /// No tensor: 1 on the diagonal of a square matrix, and 0 elsewhere.
    Diagonal,
}

impl Storage {
    pub fn tensors(self) -> usize {
        match self {
            Self::Diagonal => 0,
            Self::Packed(code) if code != Code::Bf16 => 2,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Port {
    pub storage: Storage,
    /// The node that reads it.
    pub input: Option<usize>,
    /// The node whose value is written back.
    pub result: Option<usize>,
}

/// Nodes whose constants are indices into the arguments of a launch.
pub(super) type Nodes = Vec<Node<usize>>;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Program {
    pub nodes: Nodes,
    pub ports: Vec<Port>,
    /// The port with the residue of the first one.
    pub residue: Option<usize>,
    /// Whether the first two ports may be handed each other's tensors. The result then goes to the
    /// gradient's buffer, and a parameter that someone else holds is left as it is.
    pub may_swap: bool,
}

impl Program {
    /// The port of each tensor.
    pub fn tensors(&self) -> impl Iterator<Item = &Port> {
        (self.ports.iter()).flat_map(|port| std::iter::repeat_n(port, port.storage.tensors()))
    }

    pub fn has(&self, wanted: impl Fn(Storage) -> bool) -> bool {
        self.ports.iter().any(|port| wanted(port.storage))
    }

    pub fn is_packed(&self) -> bool {
        self.has(|storage| matches!(storage, Storage::Packed(_)))
    }

    /// The nodes that it takes norms of.
    pub fn measured(&self) -> impl Iterator<Item = usize> {
        self.nodes.iter().filter_map(|node| match node {
            Node::Unary(Unary::NormScale, of) => Some(*of),
            _ => None,
        })
    }
}

/// A program with the arguments that all tensors of a launch share.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Call {
    pub program: Arc<Program>,
    pub constants: Vec<f32>,
    /// The first random bits of each packed port.
    pub dithers: Vec<usize>,
}

/// Takes the constants out of `nodes`, and adds them to those of a launch.
pub(super) fn stripped(nodes: &[Node], constants: &mut Vec<f32>) -> Nodes {
    let mut place = |constant: f64| {
        constants.push(constant as f32);
        constants.len() - 1
    };
    nodes.iter().map(|node| node.map(&mut place)).collect()
}

//! Binds a kernel's arguments, and has CubeCL compile it at its first launch.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use burn::tensor::{DType, bf16, f16};
use burn_cubecl::tensor::CubeTensor;
use cubecl::calculate_cube_count_elemwise;
use cubecl::prelude::*;

use super::memory::{Element, Memory, Typed};
use super::{Block, Value, WIDE};

/// The threads of a workgroup.
pub(crate) const THREADS: usize = 64;

/// Equal kernels with arguments of equal types are compiled once.
pub(crate) trait Kernel: Clone + Debug + Eq + Hash + Send + Sync + 'static {
    /// What profilers show.
    const NAME: &str;

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>);
}

/// The arguments of a [`Launch`], as its kernel sees them.
pub(crate) struct Arguments<'a> {
    pub buffers: Vec<Box<dyn Memory>>,
    pub wholes: Vec<Value<'a>>,
    pub reals: Vec<Value<'a>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Signature {
    /// The type of each, and the lanes of its vectors.
    buffers: Vec<(DType, usize)>,
    wholes: usize,
    reals: usize,
}

/// Collects the arguments of one launch.
pub(crate) struct Launch {
    launcher: KernelLauncher,
    signature: Signature,
}

impl Launch {
    pub fn new() -> Self {
        let threads = CubeDim::new_1d(THREADS as u32).into();
        let settings = KernelSettings::new(threads, ExecutionMode::Checked, AddressType::U32);
        Self {
            launcher: KernelLauncher::new(settings),
            signature: Signature::default(),
        }
    }

    /// Binds the buffer of `tensor`, in vectors of `width` lanes.
    pub fn buffer(&mut self, tensor: &CubeTensor, width: usize, is_written: bool) {
        self.launcher.declare_io(match is_written {
            true => BufferIOAttr::ReadWrite,
            false => BufferIOAttr::ReadOnly,
        });
        let buffer = tensor.clone().into_buffer_arg();
        self.launcher
            .register_buffer(buffer, width * tensor.dtype.size());
        self.signature.buffers.push((tensor.dtype, width));
    }

    pub fn wholes(&mut self, values: impl IntoIterator<Item = usize>) {
        for value in values {
            self.launcher.register_scalar(value as u32);
            self.signature.wholes += 1;
        }
    }

    pub fn reals(&mut self, values: &[f32]) {
        values
            .iter()
            .for_each(|&value| self.launcher.register_scalar(value));
        self.signature.reals += values.len();
    }

    /// Launches at least so many workgroups.
    pub fn run<K: Kernel>(self, kernel: K, client: &Client, groups: usize) {
        let settings = self.launcher.settings.clone();
        let count = calculate_cube_count_elemwise(
            client,
            groups * THREADS,
            CubeDim::new_1d(THREADS as u32),
        );
        let task = Task {
            identity: (kernel, self.signature),
            settings,
            device: client.properties_shared(),
            target: client.target_properties_shared(),
        };
        self.launcher.launch(count, task, client);
    }
}

struct Task<K> {
    identity: (K, Signature),
    settings: KernelSettings,
    device: Arc<DeviceProperties>,
    target: Arc<TargetProperties>,
}

impl<K: Kernel> KernelMetadata for Task<K> {
    fn name(&self) -> &'static str {
        K::NAME
    }

    fn id(&self) -> KernelId {
        KernelId::new::<Self>()
            .address_type(self.settings.address_type)
            .cube_dim(self.settings.cube_dim)
            .mode(self.settings.execution_mode)
            .info(self.identity.clone())
    }

    fn address_type(&self) -> ElemType {
        self.settings.address_type.unsigned_type()
    }
}

impl<K: Kernel> CubeKernel for Task<K> {
    fn define(&self) -> KernelDefinition {
        let (kernel, signature) = &self.identity;
        let name = self.id().entrypoint_name(K::NAME);
        let mut builder = KernelBuilder::new(self.settings.clone().kernel_name(name));
        builder.runtime_properties(self.target.as_ref().clone());
        builder.device_properties(&self.device);

        let bind = |&(dtype, width): &(DType, usize)| match dtype {
            DType::F32 => buffer::<f32>(&mut builder, width),
            DType::F16 => buffer::<f16>(&mut builder, width),
            DType::BF16 => buffer::<bf16>(&mut builder, width),
            _ => buffer::<u32>(&mut builder, width),
        };
        let buffers = signature.buffers.iter().map(bind).collect();
        let wholes = scalars::<u32>(&mut builder, signature.wholes);
        let reals = scalars::<f32>(&mut builder, signature.reals);

        let block = Block::outermost(&builder.scope);
        let values = |raw: Vec<_>, is_real| {
            Vec::from_iter(raw.into_iter().map(|raw| Value::new(block, raw, is_real)))
        };
        let arguments = Arguments {
            buffers,
            wholes: values(wholes, false),
            reals: values(reals, true),
        };
        kernel.write(block, &arguments);
        builder.build()
    }
}

fn buffer<E: Element>(builder: &mut KernelBuilder, width: usize) -> Box<dyn Memory> {
    match width {
        1 => Typed::<E, Const<1>>::buffer(builder),
        _ => Typed::<E, Const<WIDE>>::buffer(builder),
    }
}

fn scalars<T: LaunchArg<CompilationArg = ()> + CubePrimitive>(
    builder: &mut KernelBuilder,
    count: usize,
) -> Vec<cubecl::ir::ExpandValue> {
    (0..count).map(|_| T::expand(&(), builder).expand).collect()
}

//! Binds a kernel's arguments, and has CubeCL compile it at its first launch.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use burn::tensor::{DType, bf16, f16};
use burn_cubecl::tensor::CubeTensor;
use cubecl::calculate_cube_count_elemwise;
use cubecl::prelude::*;

use super::memory::{Element, Memory, Typed};
use super::value::with_size;
use super::{Block, Value};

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

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Signature {
    /// The type of each, and the lanes of its vectors.
    buffers: Vec<(DType, usize)>,
    wholes: usize,
    reals: usize,
}

/// A buffer, as a kernel takes it.
#[derive(Clone)]
pub(crate) struct Binding {
    pub tensor: CubeTensor,
    /// The lanes of its vectors.
    pub width: usize,
    pub is_written: bool,
}

/// The arguments of one launch.
#[derive(Default)]
pub(crate) struct Launch {
    pub buffers: Vec<Binding>,
    pub wholes: Vec<u32>,
    pub reals: Vec<f32>,
}

impl Binding {
    pub fn new(tensor: &CubeTensor, width: usize, is_written: bool) -> Self {
        let tensor = tensor.clone();
        Self {
            tensor,
            width,
            is_written,
        }
    }
}

impl Launch {
    pub fn buffer(&mut self, tensor: &CubeTensor, width: usize, is_written: bool) {
        self.buffers.push(Binding::new(tensor, width, is_written));
    }

    pub fn wholes(&mut self, values: impl IntoIterator<Item = usize>) {
        self.wholes
            .extend(values.into_iter().map(|value| value as u32));
    }

    /// Launches at least so many workgroups.
    pub fn run<K: Kernel>(mut self, kernel: K, groups: usize) {
        // See `Block::hidden`.
        self.wholes.push(0);
        let (client, threads) = (
            self.buffers[0].tensor.client.clone(),
            CubeDim::new_1d(THREADS as u32),
        );
        let settings =
            KernelSettings::new(threads.into(), ExecutionMode::Checked, AddressType::U32);
        let signature = Signature {
            buffers: (self.buffers.iter())
                .map(|buffer| (buffer.tensor.dtype, buffer.width))
                .collect(),
            wholes: self.wholes.len(),
            reals: self.reals.len(),
        };
        let task = Task {
            identity: (kernel, signature),
            settings: settings.clone(),
            device: client.properties_shared(),
            target: client.target_properties_shared(),
        };
        #[cfg(test)]
        if let Some(intercept) = INTERCEPT.get()
            && (intercept.launch)(
                &self,
                groups,
                task.id().entrypoint_name(K::NAME),
                &|device| task.define_for(device),
            )
        {
            return;
        }

        let mut launcher = KernelLauncher::new(settings);
        for Binding {
            tensor,
            width,
            is_written,
        } in self.buffers
        {
            launcher.declare_io(match is_written {
                true => BufferIOAttr::ReadWrite,
                false => BufferIOAttr::ReadOnly,
            });
            let bytes = width * tensor.dtype.size();
            launcher.register_buffer(tensor.into_buffer_arg(), bytes);
        }
        (self.wholes.into_iter()).for_each(|value| launcher.register_scalar(value));
        (self.reals.into_iter()).for_each(|value| launcher.register_scalar(value));
        let count = calculate_cube_count_elemwise(&client, groups * THREADS, threads);
        launcher.launch(count, task, &client);
    }
}

#[cfg(test)]
pub(crate) static INTERCEPT: std::sync::OnceLock<Intercept> = std::sync::OnceLock::new();

/// Lets the tests see each launch, and run it in the device's place.
#[cfg(test)]
pub(crate) struct Intercept {
    /// Gets the workgroups and the kernel's unique name too. Returns whether it has run the kernel.
    pub launch: fn(&Launch, usize, String, Define<'_>) -> bool,
    /// The buffers that it can bind, if it runs the kernels. It then counts as a real GPU.
    pub bindings: Option<usize>,
}

#[cfg(test)]
pub(crate) type Define<'a> = &'a dyn Fn(&DeviceProperties) -> KernelDefinition;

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
        self.define_for(&self.device)
    }
}

impl<K: Kernel> Task<K> {
    fn define_for(&self, device: &DeviceProperties) -> KernelDefinition {
        let (kernel, signature) = &self.identity;
        let name = self.id().entrypoint_name(K::NAME);
        let mut builder = KernelBuilder::new(self.settings.clone().kernel_name(name));
        builder.runtime_properties(self.target.as_ref().clone());
        builder.device_properties(device);

        let bind = |&(dtype, width): &(DType, usize)| match dtype {
            DType::F32 => buffer::<f32>(&mut builder, width),
            DType::F16 => buffer::<f16>(&mut builder, width),
            DType::BF16 => buffer::<bf16>(&mut builder, width),
            _ => buffer::<u32>(&mut builder, width),
        };
        let buffers = signature.buffers.iter().map(bind).collect();
        let mut wholes = scalars::<u32>(&mut builder, signature.wholes);
        let reals = scalars::<f32>(&mut builder, signature.reals);

        let block = Block::outermost(&builder.scope, wholes.pop().expect("the last is zero"));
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
    with_size!(width, N => Typed::<E, N>::buffer(builder))
}

fn scalars<T: LaunchArg<CompilationArg = ()> + CubePrimitive>(
    builder: &mut KernelBuilder,
    count: usize,
) -> Vec<cubecl::ir::ExpandValue> {
    (0..count).map(|_| T::expand(&(), builder).expand).collect()
}

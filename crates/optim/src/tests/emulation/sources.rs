//! Writes a kernel in each of CubeCL's languages, with no such device at hand.

use std::path::Path;

use burn::tensor::DType;
use cubecl::wgpu::WgslCompiler;
use cubecl::{Compiler, WgpuCompilationOptions};
use cubecl_cpp::shared::{CompilationOptions, CppCompiler};
use cubecl_cpp::target::{Cuda, Hip, Metal};
use cubecl_spirv::SpirvCompiler;

use crate::executor::gpu::shader::launch::{Define, Launch};

/// Those that Descent binds on ROCm. They stand in for those of the other devices too, and a larger kernel is written
/// only for CUDA.
pub const FEWER_BINDINGS: usize = 24;

/// Unless an earlier run has. The language is each file's extension.
pub fn write(launch: &Launch, stem: &Path, define: Define<'_>) {
    if stem.with_extension("cuda").exists() {
        return;
    }
    let mut device = launch.buffers[0].tensor.client.properties().clone();
    cubecl_cpp::register_supported_types(&mut device);
    let save =
        |extension, bytes: &[u8]| std::fs::write(stem.with_extension(extension), bytes).unwrap();

    let mut options = CompilationOptions::default();
    options.supports_features.fast_math = true;
    options.supports_features.grid_constants = true;
    let cuda = CppCompiler::<Cuda>::default()
        .compile(define(&device), &options)
        .unwrap();
    save("cuda", cuda.source.as_bytes());
    if launch.buffers.len() >= FEWER_BINDINGS {
        return;
    }
    options.supports_features.grid_constants = false;
    let hip = CppCompiler::<Hip>::default()
        .compile(define(&device), &options)
        .unwrap();
    save("hip", hip.source.as_bytes());
    let metal = CppCompiler::<Metal>::default()
        .compile(define(&device), &Default::default())
        .unwrap();
    save("metal", metal.source.as_bytes());

    let mut options = WgpuCompilationOptions::default();
    // WGSL has no bf16.
    if (launch.buffers.iter()).all(|buffer| buffer.tensor.dtype != DType::BF16) {
        let wgsl = WgslCompiler.compile(define(&device), &options).unwrap();
        save("wgsl", wgsl.to_string().as_bytes());
    }
    options.supports_vulkan_compiler = true;
    options.vulkan.max_spirv_version = (1, 6);
    options.vulkan.max_vector_size = 4;
    options.vulkan.push_constant_size = 256;
    options.vulkan.supports_uniform_standard_layout = true;
    options.vulkan.supports_fp_fast_math = true;
    // Without it, CubeCL 0.11.3 declares all shared memory with the wrong type.
    options.vulkan.supports_explicit_smem = true;
    let spirv = SpirvCompiler.compile(define(&device), &options).unwrap();
    save("spv", bytemuck::cast_slice(&spirv.assembled_module));
}

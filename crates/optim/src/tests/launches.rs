//! Holds every launch of the GPU tests to a browser's rule for bindings, which native wgpu does not check.

use burn::tensor::{DType, Device};

use crate::executor::gpu::shader::launch::{Define, INTERCEPT, Intercept, Launch};

pub fn device() -> Device {
    INTERCEPT.get_or_init(|| {
        #[cfg(feature = "_compilers")]
        if let bindings @ Some(_) = super::emulation::bindings() {
            return Intercept {
                launch: |launch, groups, name, define| {
                    check_bindings(launch, groups, name.clone(), define);
                    super::emulation::run(launch, groups, name, define);
                    true
                },
                bindings,
            };
        }
        Intercept {
            launch: check_bindings,
            bindings: None,
        }
    });
    Device::default()
}

/// The half-precision types that the kernels can run on here.
pub fn half_types() -> Vec<DType> {
    let (device, is_emulated) = (device(), INTERCEPT.wait().bindings.is_some());
    let types = [DType::F16, DType::BF16].into_iter();
    types
        .filter(|&dtype| is_emulated || device.supports_dtype(dtype))
        .collect()
}

/// A browser has a buffer for each allocation, and refuses one that is bound both to be read and to be written.
fn check_bindings(launch: &Launch, _: usize, name: String, _define: Define<'_>) -> bool {
    #[cfg(feature = "wgpu")]
    super::wgpu_source::note(launch, _define);
    let ids = Vec::from_iter(
        launch
            .buffers
            .iter()
            .map(|buffer| buffer.tensor.handle.memory.descriptor().id),
    );
    for (buffer, id) in launch.buffers.iter().zip(&ids) {
        let is_alone = ids.iter().filter(|other| *other == id).count() == 1;
        assert!(
            is_alone || !buffer.is_written,
            "{name} binds a buffer twice, and writes it"
        );
    }
    false
}

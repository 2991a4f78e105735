use anyhow::Result;
use burn::tensor::Device;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    Flex,
    Ndarray,
    Wgpu,
}

impl Backend {
    pub fn device(self) -> Result<Device> {
        match self {
            Self::Flex => Ok(Device::flex()),
            #[cfg(feature = "ndarray")]
            #[allow(deprecated)]
            Self::Ndarray => Ok(Device::ndarray()),
            #[cfg(not(feature = "ndarray"))]
            Self::Ndarray => Err(not_built_in("ndarray")),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => open_wgpu(),
            #[cfg(not(feature = "wgpu"))]
            Self::Wgpu => Err(not_built_in("wgpu")),
        }
    }
}

#[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
fn not_built_in(name: &str) -> anyhow::Error {
    anyhow::anyhow!("the {name} backend is not built in; build with `--features {name}`")
}

/// Burn panics at the first use of a device that is not there.
#[cfg(feature = "wgpu")]
fn open_wgpu() -> Result<Device> {
    use burn::tensor::DeviceType;
    let found = !Device::enumerate(DeviceType::Wgpu).is_empty();
    anyhow::ensure!(
        found,
        "wgpu found no graphics adapter; install a Vulkan, Metal or DirectX driver"
    );
    Ok(Device::wgpu(Default::default()))
}

//! A fuser for Burn's fusion, which gathers the updates that `ModuleOptimizer` asks for one by one.

use std::collections::HashMap;
use std::sync::LazyLock;

use burn_cubecl::CubeDevice;
use burn_cubecl_fusion::optim::{CubeOptimization, FusedOperation};
use burn_cubecl_fusion::{CubeFusionHandle, FallbackOperation};
use burn_fusion::custom::{OperationIr, TensorId};
use burn_fusion::stream::Context;
use burn_fusion::{FuserProperties, FuserStatus, OperationFuser};

use crate::executor::gpu::batching;

/// The name of all of Descent's operations.
pub(super) const OPERATION: &str = "descent";

/// Lets the device begin while the host still asks for updates. On the software driver, four times as many
/// were no slower.
const MOST_OPERATIONS: usize = 128;

/// Whether Burn's fusion is on and has the fuser.
pub(crate) fn gathers() -> bool {
    static IS_REGISTERED: LazyLock<bool> = LazyLock::new(register);
    *IS_REGISTERED
}

// Burn accepts a fuser only before its first tensor operation, which comes before any call to this crate.
// It is sound before `main`, because it only allocates and takes a lock, and cannot panic.
ctor::declarative::ctor! {
    #[ctor(unsafe)]
    fn register_at_start() {
        gathers();
    }
}

fn register() -> bool {
    // With Burn's fusion on, its module `fusion` hides the stand-in below.
    #[allow(unused_imports)]
    use burn_cubecl::*;

    struct Provider;

    impl fusion::OptimizationProvider for Provider {
        type Operation = Waves;

        fn fuser(&self, _: &CubeDevice) -> fusion::CubeFuser {
            fusion::CubeFuser::new(Gather::default())
        }
    }

    fusion::register(Provider).is_ok()
}

/// Stands in for `burn_cubecl::fusion`, which exists by a feature of Burn's that this crate cannot see.
#[allow(dead_code)]
mod fusion {
    pub struct CubeFuser;

    impl CubeFuser {
        pub fn new<F>(_: F) -> Self {
            Self
        }
    }

    pub trait OptimizationProvider {
        type Operation;

        fn fuser(&self, device: &burn_cubecl::CubeDevice) -> CubeFuser;
    }

    pub fn register(_: impl OptimizationProvider) -> Result<(), ()> {
        Err(())
    }
}

/// Sorts operations into waves, in each of which none needs the result of another.
#[derive(Clone, Default)]
struct Gather {
    /// The wave of each operation.
    waves: Vec<usize>,
    /// The first wave that may use each tensor.
    ready: HashMap<TensorId, usize>,
    is_closed: bool,
}

impl OperationFuser<CubeOptimization> for Gather {
    fn fuse(&mut self, operation: &OperationIr) {
        let belongs = match operation {
            OperationIr::Custom(custom) => custom.id == OPERATION,
            OperationIr::Drop(_) => !self.waves.is_empty(),
            _ => false,
        };
        self.is_closed |= !belongs;
        if self.is_closed {
            return;
        }
        let ready = operation
            .inputs()
            .filter_map(|input| self.ready.get(&input.id));
        let wave = ready.copied().max().unwrap_or(0);
        // The last reader of a tensor frees it, so it must not overtake an earlier one.
        self.ready
            .extend(operation.inputs().map(|input| (input.id, wave)));
        self.ready
            .extend(operation.outputs().map(|output| (output.id, wave + 1)));
        self.waves.push(wave);
        self.is_closed = self.waves.len() >= MOST_OPERATIONS;
    }

    fn finish(&mut self) -> CubeOptimization {
        CubeOptimization::new(Waves(self.waves.clone()))
    }

    fn reset(&mut self) {
        *self = Self::default();
    }

    fn status(&self) -> FuserStatus {
        match self.is_closed {
            true => FuserStatus::Closed,
            false => FuserStatus::Open,
        }
    }

    fn properties(&self) -> FuserProperties {
        FuserProperties {
            // No other fuser takes these operations, so any score above zero wins.
            score: self.waves.len() as u64,
            ready: !self.waves.is_empty(),
        }
    }

    fn len(&self) -> usize {
        self.waves.len()
    }

    fn clone_dyn(&self) -> Box<dyn OperationFuser<CubeOptimization>> {
        Box::new(self.clone())
    }
}

/// The wave of each operation. Each runs as it would alone, but its launch waits for the wave's end.
struct Waves(Vec<usize>);

impl FusedOperation for Waves {
    const NAME: &'static str = "Descent";

    type State = Vec<usize>;

    fn num_ops_fused(&self) -> usize {
        self.0.len()
    }

    fn run(
        &mut self,
        context: &mut Context<CubeFusionHandle>,
        operation: &dyn Fn(usize) -> Box<dyn FallbackOperation>,
    ) {
        for wave in 0..=self.0.iter().copied().max().unwrap_or(0) {
            let members = (0..self.0.len()).filter(|&index| self.0[index] == wave);
            batching::together(|| members.for_each(|index| operation(index).run(context)));
        }
    }

    fn to_state(&self) -> Vec<usize> {
        self.0.clone()
    }

    fn from_state(_: &CubeDevice, waves: Vec<usize>) -> Self {
        Self(waves)
    }
}

//! Waiting for a device.

use burn::backend::DispatchTensor;
use burn::tensor::{Tensor, TensorData, Transaction, try_read_sync};

/// Through a transaction, because a tensor's own data is read only at its first use, which blocks.
pub(super) async fn read(vector: DispatchTensor) -> TensorData {
    let reading = Transaction::default().register(Tensor::<1>::from_dispatch(vector));
    match reading.execute_async().await {
        Ok(mut data) => data.remove(0),
        Err(error) => panic!("the device failed to compute a norm: {error}"),
    }
}

/// Blocks until `work` has read what it needs.
pub(crate) fn wait<T>(work: impl Future<Output = T>) -> T {
    try_read_sync(work).expect("a browser cannot wait for a norm: use `Guard::step_async`")
}

//! Keeps a step out of a recorded graph, which would replay one rate and one step count for ever.

use cubecl::prelude::Client;

/// `burn::tensor::capture` runs its closure a few times before it records. A capture that is called off
/// then replays by running the closure, as on a device without graphs.
pub(super) fn prevent(client: &Client) {
    if client.is_capturing() {
        let was_recording = client.stop_capture().is_ok();
        assert!(
            !was_recording,
            "an optimizer step cannot be recorded in a graph, which would repeat this step's learning \
             rate and bias corrections: capture only the forward and backward pass"
        );
    }
}

//! The norm of many tensors as one vector, with one read.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use super::batching::{Groups, slots};
use super::kernels::{Item, SUMS, Tiling, empty, measure, measuring_groups};
use super::program::{Call, Port};
use super::{Gpu, buffers, queue};
use crate::executor::reading::read;
use crate::executor::squares::better_scale;
use crate::executor::trace::Equation;
use crate::rule::Primitives;

impl Gpu {
    /// The kernel takes each of the `tensors`, and all are on this device.
    pub async fn norm(self, tensors: Vec<DispatchTensor>) -> f64 {
        let nodes = Equation::new(DType::F32, |[values]| values.norm_in_parts().length).nodes;
        let plan = |tensor: &DispatchTensor| {
            let (call, len) = (
                Call::plain(&nodes, vec![Port::read(tensor, 0)]),
                tensor.shape().num_elements(),
            );
            let slots = slots(len, self.room(&call.program));
            let tiling = Tiling::new(&call.program, len, 1, slots);
            (call, tiling, len)
        };
        let plans = Vec::from_iter(tensors.iter().map(plan));
        let count: usize = plans
            .iter()
            .map(|(_, tiling, len)| SUMS * measuring_groups(*tiling, *len))
            .sum();

        let outline = vec![([count].into(), DType::F32)];
        let mut sums = queue::submit(tensors, outline, move |tensors| {
            let (sums, mut groups) = (empty(&tensors[0], [count], DType::F32), Groups::default());
            for (tensor, (call, tiling, len)) in tensors.into_iter().zip(&plans) {
                let tensors = vec![buffers::unordered(tensor)];
                groups.add(
                    call,
                    *tiling,
                    Item {
                        tensors,
                        len: *len,
                        sides: [1, 1],
                        is_swapped: false,
                    },
                );
            }
            groups.batches().fold(0, |start, batch| {
                let places = batch.places_of_sums(start);
                measure(&batch, &sums, &places);
                places[places.len() - 1]
            });
            vec![sums]
        });

        let sums = Vec::from_iter(read(sums.remove(0)).await.iter::<f64>());
        let total = |scale| sums.iter().skip(scale).step_by(SUMS).sum::<f64>();
        match better_scale(total(0), DType::F32) {
            Some(scale) => total(if scale < 1.0 { 1 } else { 2 }).sqrt() / scale,
            None => total(0).sqrt(),
        }
    }
}

//! Real data for the tests: the first images of the embedded MNIST sample.

use std::io::Read;

use burn::prelude::*;
use flate2::read::GzDecoder;

fn read(name: &str, header: usize, len: usize) -> Vec<u8> {
    let path = format!(
        "{}/../tools/mlp/data/mnist-sample/train-{name}-ubyte.gz",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut bytes = vec![0; header + len];
    GzDecoder::new(std::fs::File::open(path).unwrap())
        .read_exact(&mut bytes)
        .unwrap();
    bytes.split_off(header)
}

/// Pixels in [0, 1], one image per row, and the labels.
pub fn digits(count: usize, device: &Device) -> (Tensor<2>, Tensor<1, Int>) {
    let pixels = TensorData::new(read("images-idx3", 16, count * 784), [count, 784]);
    let labels = TensorData::new(read("labels-idx1", 8, count), [count]);
    (
        Tensor::from_data(pixels.convert::<f32>(), device) / 255.0,
        Tensor::from_data(labels.convert::<i32>(), device),
    )
}

//! What a kernel's source must not leave to a driver. The software driver gets each of these right either way.

use std::sync::{LazyLock, OnceLock};

use burn::tensor::DType::F16;
use cubecl::Compiler;
use cubecl::wgpu::WgslCompiler;

use super::support::{Path, Run};
use crate::AdamWConfig;
use crate::executor::gpu::shader::launch::{Define, Launch};

/// Tells this module's launch from those of other tests.
const EPSILON: f32 = 0.001_234;

static NOTED: OnceLock<String> = OnceLock::new();

pub fn note(launch: &Launch, define: Define<'_>) {
    if launch.reals.contains(&EPSILON) {
        let kernel = define(launch.buffers[0].tensor.client.properties());
        NOTED.get_or_init(|| {
            WgslCompiler
                .compile(kernel, &Default::default())
                .unwrap()
                .to_string()
        });
    }
}

/// AdamW on an f16 parameter, with three slots.
static WGSL: LazyLock<&str> = LazyLock::new(|| {
    let config = AdamWConfig::new().with_epsilon(EPSILON.into());
    Run::new(Path::GpuWith(16), config, &[1.0], F16)
        .step(0.1, &[1.0])
        .values();
    NOTED.get().unwrap()
});

/// The lines that use a value whose definition has `text`.
fn uses_of(text: &str) -> Vec<&'static str> {
    let definitions = WGSL.lines().filter(|line| line.contains(text));
    let names =
        Vec::from_iter(definitions.filter_map(|line| line.strip_prefix("let ")?.split(' ').next()));
    let is_a_use = |line: &&str| {
        let right = line.split_once(" = ").map_or("", |(_, right)| right);
        (right.split(|c: char| !c.is_alphanumeric())).any(|word| names.contains(&word))
    };
    WGSL.lines().filter(is_a_use).collect()
}

#[test]
fn a_value_is_cast_to_f16_only_to_be_stored() {
    let uses = uses_of("= f16(");
    assert!(
        !uses.is_empty() && uses.iter().all(|line| line.starts_with('*')),
        "{uses:#?}"
    );
}

#[test]
fn the_bits_of_infinity_are_hidden_by_a_sum() {
    let uses = uses_of(&f32::INFINITY.to_bits().to_string());
    assert!(
        !uses.is_empty() && uses.iter().all(|line| line.contains(" + ")),
        "{uses:#?}"
    );
}

/// With a branch of its own for each slot, a compiler keeps registers for all of them.
#[test]
fn the_slots_are_cases_of_one_switch_for_the_fields_the_reads_and_the_writes() {
    assert_eq!(WGSL.matches("switch").count(), 3);
}

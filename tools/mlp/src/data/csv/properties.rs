//! Any bytes give a table or an error, never a panic.

use burn::tensor::Device;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::{TableArgs, understand};
use crate::files;

const CELLS: &[&str] = &[
    "0", "1", "2", "-3.5", "1,5", "1e99", "-1e-300", "3+", "50%", "($2)", "a", "A", "é",
    "e\u{301}", "Total", "NA", "", " ", "\"b\"", "\"c\nd\"", "\u{feff}", "\u{ffff}",
];

/// A table whose columns each draw on a few values, with a few bytes changed. Or else noise.
fn file() -> impl Strategy<Value = Vec<u8>> {
    use proptest::collection::vec;
    let palettes = vec(vec(select(CELLS), 2..4), 2..5);
    let rows = vec(any::<[Index; 4]>(), 0..30);
    let damage = vec(
        (
            any::<Index>(),
            prop_oneof![select(&b"\"\n\r,; "[..]), any::<u8>()],
        ),
        0..3,
    );
    let table = (
        palettes,
        rows,
        select(&[",", ";", "\t", " "][..]),
        any::<bool>(),
        damage,
    )
        .prop_map(|(palettes, rows, delimiter, has_header, damage)| {
            let mut lines = Vec::from_iter(
                has_header.then(|| ["id", "y", "", "z"][..palettes.len()].join(delimiter)),
            );
            for row in rows {
                let cells = palettes
                    .iter()
                    .zip(row)
                    .map(|(palette, pick)| *pick.get(palette));
                lines.push(Vec::from_iter(cells).join(delimiter));
            }
            let mut bytes = lines.join("\n").into_bytes();
            for (place, byte) in damage {
                bytes.insert(place.index(bytes.len() + 1), byte);
            }
            bytes
        });
    prop_oneof![9 => table, 1 => vec(any::<u8>(), 0..200)]
}

#[test]
fn any_bytes_give_finite_inputs_or_an_error() {
    let mut runner = TestRunner::new(Config {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    });
    let tables = std::cell::Cell::new(0);
    let check = |(bytes, label, no_header): (Vec<u8>, &str, bool)| {
        let mut args = TableArgs::default();
        (args.label, args.no_header) = (Some(label.to_owned()), no_header);
        if let Ok(data) =
            files::decode(&bytes).and_then(|text| understand(String::new(), &text.content, &args))
        {
            tables.set(tables.get() + 1);
            for examples in [&data.train, &data.test] {
                let batch = examples.batch(&Vec::from_iter(0..examples.len()), &Device::flex());
                prop_assert!(
                    examples.len() > 0
                        && batch.inputs.into_data().iter::<f32>().all(f32::is_finite)
                );
                prop_assert!(
                    batch
                        .labels
                        .into_data()
                        .iter::<i32>()
                        .all(|label| (label as usize) < data.classes)
                );
            }
        }
        Ok(())
    };
    runner
        .run(
            &(
                file(),
                select(&["y", "2", "2"][..]),
                proptest::bool::weighted(0.2),
            ),
            check,
        )
        .unwrap();
    assert!(tables.get() > 100, "only {} were read", tables.get());
}

use std::fs;
use std::path::Path;

const LAYERS: [&str; 7] = [
    "rule",
    "state",
    "executor",
    "adapter",
    "rules",
    "catalogue",
    "module",
];

fn code_in(path: &Path) -> String {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        return entries
            .map(|entry| code_in(&entry.unwrap().path()))
            .collect();
    }
    let text = fs::read_to_string(path).unwrap();
    text.lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect()
}

#[test]
fn each_layer_uses_only_those_below_it() {
    for (height, layer) in LAYERS.iter().enumerate() {
        let code = code_in(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("src")
                .join(layer),
        );
        for path in code.split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(
                LAYERS[..=height].contains(&used),
                "`{layer}` uses `crate::{used}`"
            );
        }
    }
}

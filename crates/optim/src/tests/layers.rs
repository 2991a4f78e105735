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

/// Each of `parts` of `folder` names only itself and those before it, after `prefix`.
fn check_order(folder: &str, prefix: &str, parts: &[&str]) {
    for (height, part) in parts.iter().enumerate() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(folder)
            .join(part);
        let code = code_in(&if path.is_dir() {
            path
        } else {
            path.with_extension("rs")
        });
        assert!(
            !code.contains("super::super"),
            "`{part}` hides what it uses"
        );
        for path in code.split(prefix).skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(
                parts[..=height].contains(&used),
                "`{part}` uses `{prefix}{used}`"
            );
        }
    }
}

#[test]
fn each_layer_uses_only_those_below_it() {
    check_order("src", "crate::", &LAYERS);
}

#[test]
fn each_room_of_the_cpu_executor_uses_only_those_before_it() {
    let rooms = ["simd", "threads", "layout", "kernel", "reduce", "matrix"];
    check_order("src/executor/cpu", "crate::executor::cpu::", &rooms);
}

#[test]
fn each_room_of_the_gpu_executor_uses_only_those_before_it() {
    let rooms = [
        "shader", "program", "kernels", "batching", "buffers", "queue",
    ];
    check_order("src/executor/gpu", "crate::executor::gpu::", &rooms);
}

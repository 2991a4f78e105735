//! Prints the manual's tables of step times. An argument keeps only the optimizer of that name.

use std::process::Command;
use std::time::Duration;

use burn::tensor::{DType, Device};
use descent_benches::{
    Contender, Entry, Idle, Peer, SIZES, Size, Stream, Timing, Workload, chosen, lineup, race,
    timed,
};

const HEATS: usize = 5;
const ROUNDS: usize = 3;
const TURN: Duration = Duration::from_millis(20);
/// Makes this program a peer, to measure another instruction set in the same run.
const SERVE: &str = "--serve";

fn stepping<'a>(mut workload: Workload) -> Contender<'a> {
    Box::new(move |count| workload.steps(count.into()))
}

/// The peer's counterpart of `entry` and what it calls it, if it has one.
fn remote<'a>(peer: &'a mut Peer, entry: &Entry, size: Size) -> Option<(String, Contender<'a>)> {
    let (kind, dtype, threads) = (
        entry.config.kind(),
        entry.dtype.name(),
        rayon::current_num_threads(),
    );
    let mode = peer.ask(&format!(
        "prepare {kind} {dtype} {} {} {threads}",
        size.tensors, size.len
    ));
    let run = move |count| {
        Duration::from_secs_f64(peer.ask(&format!("run {count}")).parse().expect("seconds"))
    };
    (mode != "none").then(|| (mode, Box::new(run) as Contender<'a>))
}

fn serve() {
    let mut contender = stepping(lineup()[0].ours(SIZES[0]));
    println!("Descent");
    for line in std::io::stdin().lines().map_while(Result::ok) {
        let words: Vec<&str> = line.split(' ').collect();
        let number = |index: usize| words[index].parse::<usize>().expect("a number");
        if words[0] == "run" {
            println!("{}", contender(number(1) as u32).as_secs_f64());
        } else {
            let entry = lineup()
                .into_iter()
                .find(|entry| entry.name == words[1])
                .expect("a known kind");
            contender = stepping(entry.ours(Size {
                label: "",
                tensors: number(3),
                len: number(4),
            }));
            println!("ready");
        }
    }
}

/// The median time of each contender that is there, for one allocation of their buffers.
fn heat<const N: usize>(contenders: [Option<Contender<'_>>; N]) -> [Option<f64>; N] {
    let present = contenders.each_ref().map(Option::is_some);
    let mut contenders: Vec<_> = contenders.into_iter().flatten().collect();
    let mut timings = race(&mut contenders, ROUNDS, TURN).into_iter();
    present.map(|is_there| {
        is_there
            .then(|| timings.next())
            .flatten()
            .map(|timing| timing.median)
    })
}

/// Where a buffer happens to lie changes its speed by a fifth, so each heat allocates anew.
fn over_heats<const N: usize>(
    heat: impl FnMut(usize) -> [Option<f64>; N],
) -> (Timing, [Option<Timing>; N]) {
    let heats: [_; HEATS] = std::array::from_fn(heat);
    let timings = std::array::from_fn(|index| {
        heats
            .iter()
            .map(|heat| heat[index])
            .collect::<Option<_>>()
            .map(Timing::of)
    });
    (
        timings[0].expect("the first contender is always there"),
        timings,
    )
}

/// How many times as long the other takes, and its own spread.
fn ratio(other: Option<Timing>, ours: Timing) -> String {
    other.map_or_else(String::new, |other| {
        format!(
            "{:.2}× ±{:.0}%",
            other.median / ours.median,
            100.0 * other.spread
        )
    })
}

fn heading(title: &str, columns: &[&str]) {
    println!(
        "\n### {title}\n\n| {} |\n|{}",
        columns.join(" | "),
        " --- |".repeat(columns.len())
    );
}

fn against_peers(entries: &[Entry], size: Size, mut torch: Option<&mut Peer>) {
    let columns = ["optimizer", "Descent", "Burn", "PyTorch", "streaming loop"];
    heading(
        &format!("{} parameters", size.label),
        &columns[..4 + usize::from(size.streams())],
    );
    for entry in entries {
        let mut mode = None;
        let (ours, [_, burns, torch, stream]) = over_heats(|_| {
            let remote = torch
                .as_deref_mut()
                .and_then(|torch| remote(torch, entry, size));
            let stream = (size.streams() && entry.dtype == DType::F32).then(|| {
                let mut stream = Stream::new(size.len, entry.ours(SIZES[0]).state_tensors());
                timed(move || stream.step())
            });
            let torch;
            (mode, torch) = remote.unzip();
            heat([
                Some(stepping(entry.ours(size))),
                entry.burns(size).map(stepping),
                torch,
                stream,
            ])
        });
        let torch = mode.map_or_else(String::new, |mode| format!("{} {mode}", ratio(torch, ours)));
        let stream = if size.streams() {
            format!(" {} |", ratio(stream, ours))
        } else {
            String::new()
        };
        println!(
            "| {} | {ours} | {} | {torch} |{stream}",
            entry.name,
            ratio(burns, ours)
        );
    }
}

/// The arithmetic of the small tensors is taken as that of one tensor of all their elements.
fn overhead_and_decay(entries: &[Entry]) {
    heading(
        "Overhead and decayed state",
        &[
            "optimizer",
            "idle optimizer, per small tensor",
            "ours beyond that and the arithmetic",
            "time after 10,000 sparse steps",
        ],
    );
    let small = SIZES[3];
    let one_thread = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .expect("a thread");
    for entry in entries {
        let per_tensor = |_| {
            let idle = Workload::new(Idle.into(), small, &Device::flex(), DType::F32);
            let joined = entry.ours(Size {
                tensors: 1,
                len: small.tensors * small.len,
                ..small
            });
            let timings = race(
                &mut [idle, joined, entry.ours(small)].map(stepping),
                ROUNDS,
                TURN,
            );
            let [idle, arithmetic, whole] =
                [0, 1, 2].map(|index| timings[index].median / small.tensors as f64);
            [Some(idle), Some(whole - idle - arithmetic)]
        };
        let (idle, [_, beyond]) = one_thread.install(|| over_heats(per_tensor));

        let (fresh, [_, aged]) = over_heats(|_| {
            let mut aged = entry.ours(SIZES[0]);
            aged.silence_most_gradients();
            aged.steps(10_000);
            heat([entry.ours(SIZES[0]), aged].map(|workload| Some(stepping(workload))))
        });
        println!(
            "| {} | {idle} | {} | {} |",
            entry.name,
            beyond.expect("it is always there"),
            ratio(aged, fresh)
        );
    }
}

fn instruction_sets(adam: &Entry) {
    heading(
        "Adam by instruction set",
        &["parameters", "the widest", "AVX2", "baseline (SSE2)"],
    );
    let this = std::env::current_exe().expect("a path to this program");
    let mut peers = ["avx2", "baseline"]
        .map(|name| Peer::start(Command::new(&this).arg(SERVE).env("DESCENT_SIMD", name)));
    for size in SIZES {
        let (widest, [_, avx2, baseline]) = over_heats(|_| {
            let [avx2, baseline] = peers
                .each_mut()
                .map(|peer| Some(remote(peer.as_mut()?, adam, size)?.1));
            heat([Some(stepping(adam.ours(size))), avx2, baseline])
        });
        println!(
            "| {} | {widest} | {} | {} |",
            size.label,
            ratio(avx2, widest),
            ratio(baseline, widest)
        );
    }
}

fn main() {
    if std::env::args().any(|argument| argument == SERVE) {
        return serve();
    }
    let entries = chosen();
    let mut torch = Peer::python("torch_step.py");
    println!(
        "{} threads; {}",
        rayon::current_num_threads(),
        torch.as_ref().map_or("no PyTorch", |torch| &torch.library)
    );
    for size in SIZES {
        against_peers(&entries, size, torch.as_mut());
    }
    overhead_and_decay(&entries);
    entries
        .iter()
        .filter(|entry| entry.name == "adam")
        .for_each(instruction_sets);
}

//! Compares optimizers on the small network of the book's experiments.

#![deny(clippy::print_stdout, clippy::print_stderr)]

mod backend;
mod book;
mod commands;
mod console;
mod data;
mod files;
mod methods;
mod network;
mod parallel;
mod presets;
mod random;
mod rates;
mod report;
mod results;
mod training;
mod tuning;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use commands::{compare, figure, predict, schedule, train};

/// Compares optimizers on a small network. With no command it runs the book's seven methods for
/// five epochs on a sample of MNIST and on Census Income.
#[derive(Parser)]
#[command(version, after_help = methods::help())]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    Compare(compare::Args),
    Train(train::Args),
    Predict(predict::Args),
    Figure(figure::Args),
    Schedule(schedule::Args),
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        None => compare::tour(),
        Some(Command::Compare(args)) => compare::run(&args),
        Some(Command::Train(args)) => train::run(&args),
        Some(Command::Predict(args)) => predict::run(&args),
        Some(Command::Figure(args)) => figure::run(&args),
        Some(Command::Schedule(args)) => schedule::run(&args),
    };
    match result.and_then(|()| console::finish()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<train::Interrupted>() => {
            console::complain(error);
            // What shells report for a program that Ctrl-C ended.
            ExitCode::from(130)
        }
        Err(error) => {
            console::complain(format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

//! Compares optimizers on the small network of the book's experiments.

mod backend;
mod book;
mod commands;
mod data;
mod files;
mod methods;
mod network;
mod parallel;
mod presets;
mod random;
mod report;
mod results;
mod training;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use commands::{compare, figure, schedule, train};

/// Compares optimizers on a small network. With no command it runs the book's seven methods for
/// five epochs on a sample of MNIST and on Census Income.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    Compare(compare::Args),
    Train(train::Args),
    Figure(figure::Args),
    Schedule(schedule::Args),
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        None => compare::tour(),
        Some(Command::Compare(args)) => compare::run(&args),
        Some(Command::Train(args)) => train::run(&args),
        Some(Command::Figure(args)) => figure::run(&args),
        Some(Command::Schedule(args)) => schedule::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<train::Interrupted>() => {
            eprintln!("{error}");
            // What shells report for a program that Ctrl-C ended.
            ExitCode::from(130)
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
